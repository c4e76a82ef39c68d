// Version 1 of the packet format, as docs/formats.md specifies it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

namespace batskit {

constexpr uint32_t kMaxBatchSize = 256, kMaxPayload = 65536;

using Digest = std::array<uint8_t, 32>;

struct Header {
    static constexpr size_t kFixedBytes = 40, kChecksumBytes = 4;

    uint8_t field_bits;
    uint8_t hops;  // how often the batch was recoded, up to 255
    uint32_t batch_size, payload_size, block_length, code;
    uint64_t transfer;
    uint32_t block, batch, block_check;
    std::optional<Digest> digest;  // of the whole file, in its last block

    size_t size() const { return kFixedBytes + (digest ? digest->size() : 0); }
    size_t coefficient_bytes() const { return (batch_size * field_bits + 7) / 8; }
    // Coefficients and payload: the part that recoding mixes.
    size_t body_size() const { return coefficient_bytes() + payload_size; }
    size_t packet_size() const { return size() + body_size() + kChecksumBytes; }

    // Whether all agrees but the batch and the hops.
    bool same_block(const Header& other) const;
    bool same_batch(const Header& other) const { return batch == other.batch && same_block(other); }
    // The key of the block's batches.
    uint64_t key() const;

    void write(uint8_t* packet) const;
};

// A packet whose checksum holds. It points into bytes that someone else owns.
struct Packet {
    Header header;
    const uint8_t* bytes;
    uint32_t checksum;

    const uint8_t* body() const { return bytes + header.size(); }
    const uint8_t* payload() const { return body() + header.coefficient_bytes(); }
    // Writes the `batch_size` coefficients, one to a byte.
    void unpack_coefficients(uint8_t* out) const;
};

enum class Flaw { kNone, kTruncated, kCorrupt, kForeign, kNewer };

// Reads the packet at the start of `size` bytes; more may follow it.
Flaw read_packet(const uint8_t* bytes, size_t size, Packet& packet);
// The same without the checksum, for a packet that this node has made or has checked.
Flaw read_trusted_packet(const uint8_t* bytes, size_t size, Packet& packet);
// The same where nothing may follow it.
Flaw read_datagram(const uint8_t* bytes, size_t size, Packet& packet);

// Writes the checksum of a packet that is otherwise complete.
void seal(uint8_t* packet, size_t packet_size);

// The packets in a stretch of a packet file.
struct Scan {
    std::vector<Packet> packets;
    size_t consumed = 0;  // the rest may be the start of a packet, and must come again
    size_t corrupt = 0, truncated = 0, newer = 0;
};

Scan scan_packets(const uint8_t* bytes, size_t size, bool at_end);

}  // namespace batskit
