#include "codec/packet.hpp"

#include <algorithm>
#include <cstring>
#include <tuple>

#include "codec/checksum.hpp"
#include "random.hpp"

namespace batskit {
namespace {

constexpr uint8_t kMagic[] = {0xBA, 'T', 'S'};
constexpr uint8_t kVersion = 1, kLastBlock = 0x80;

template <size_t Bytes>
uint64_t load(const uint8_t* from) {
    uint64_t value = 0;
    for (size_t i = 0; i < Bytes; ++i) value = value << 8 | from[i];
    return value;
}

template <size_t Bytes>
void store(uint8_t* to, uint64_t value) {
    for (size_t i = 0; i < Bytes; ++i) to[i] = uint8_t(value >> (8 * (Bytes - 1 - i)));
}

bool divides_a_byte(uint8_t bits) { return bits == 8 || bits == 4 || bits == 2 || bits == 1; }

}  // namespace

bool Header::same_block(const Header& other) const {
    const auto fields = [](const Header& h) {
        return std::tie(h.block, h.transfer, h.block_check, h.code, h.field_bits, h.batch_size,
                        h.payload_size, h.block_length, h.digest);
    };
    return fields(*this) == fields(other);
}

uint64_t Header::key() const { return derive(mix(transfer), uint64_t(block) << 32 | block_check); }

void Header::write(uint8_t* packet) const {
    std::memcpy(packet, kMagic, sizeof kMagic);
    packet[3] = kVersion;
    packet[4] = field_bits | (digest ? kLastBlock : 0);
    packet[5] = hops;
    store<2>(packet + 6, batch_size);
    store<4>(packet + 8, payload_size);
    store<4>(packet + 12, block_length);
    store<4>(packet + 16, code);
    store<8>(packet + 20, transfer);
    store<4>(packet + 28, block);
    store<4>(packet + 32, batch);
    store<4>(packet + 36, block_check);
    if (digest) std::copy(digest->begin(), digest->end(), packet + kFixedBytes);
}

void Packet::unpack_coefficients(uint8_t* out) const {
    const uint8_t* const packed = body();
    const uint32_t bits = header.field_bits, mask = (1u << bits) - 1;
    if (bits == 8) return void(std::memcpy(out, packed, header.batch_size));
    for (uint32_t i = 0, count = header.batch_size; i < count; ++i)
        out[i] = uint8_t((packed[i * bits / 8] >> (i * bits % 8)) & mask);
}

Flaw read_trusted_packet(const uint8_t* bytes, size_t size, Packet& packet) {
    if (!std::equal(bytes, bytes + std::min(size, sizeof kMagic), kMagic)) return Flaw::kForeign;
    if (size < Header::kFixedBytes) return Flaw::kTruncated;
    if (bytes[3] != kVersion) return bytes[3] > kVersion ? Flaw::kNewer : Flaw::kCorrupt;

    Header& header = packet.header;
    header.field_bits = bytes[4] & ~kLastBlock;
    header.hops = bytes[5];
    header.batch_size = uint32_t(load<2>(bytes + 6));
    header.payload_size = uint32_t(load<4>(bytes + 8));
    header.block_length = uint32_t(load<4>(bytes + 12));
    header.code = uint32_t(load<4>(bytes + 16));
    header.transfer = load<8>(bytes + 20);
    header.block = uint32_t(load<4>(bytes + 28));
    header.batch = uint32_t(load<4>(bytes + 32));
    header.block_check = uint32_t(load<4>(bytes + 36));
    header.digest = bytes[4] & kLastBlock ? std::optional(Digest{}) : std::nullopt;
    if (!divides_a_byte(header.field_bits) || header.batch_size < 1 ||
        header.batch_size > kMaxBatchSize || header.payload_size < 1 ||
        header.payload_size > kMaxPayload)
        return Flaw::kCorrupt;
    if (size < header.packet_size()) return Flaw::kTruncated;

    packet.checksum = uint32_t(load<4>(bytes + header.packet_size() - Header::kChecksumBytes));
    if (header.digest)
        std::copy_n(bytes + Header::kFixedBytes, header.digest->size(), header.digest->begin());
    packet.bytes = bytes;
    return Flaw::kNone;
}

Flaw read_packet(const uint8_t* bytes, size_t size, Packet& packet) {
    const Flaw flaw = read_trusted_packet(bytes, size, packet);
    if (flaw != Flaw::kNone) return flaw;
    const size_t covered = packet.header.packet_size() - Header::kChecksumBytes;
    return packet.checksum == crc32c(bytes, covered) ? Flaw::kNone : Flaw::kCorrupt;
}

Flaw read_datagram(const uint8_t* bytes, size_t size, Packet& packet) {
    const Flaw flaw = read_packet(bytes, size, packet);
    return flaw == Flaw::kNone && packet.header.packet_size() != size ? Flaw::kCorrupt : flaw;
}

void seal(uint8_t* packet, size_t packet_size) {
    const size_t covered = packet_size - Header::kChecksumBytes;
    store<4>(packet + covered, crc32c(packet, covered));
}

// After damage, the scan moves on a byte at a time until a checksum holds again.
Scan scan_packets(const uint8_t* bytes, size_t size, bool at_end) {
    Scan scan;
    Packet packet;
    bool in_damage = false;
    for (size_t& at = scan.consumed; at < size;) {
        const Flaw flaw = read_packet(bytes + at, size - at, packet);
        if (flaw == Flaw::kNone) {
            scan.packets.push_back(packet);
            at += packet.header.packet_size();
            in_damage = false;
            continue;
        }
        if (flaw == Flaw::kTruncated && !at_end) break;
        scan.newer += flaw == Flaw::kNewer;
        scan.truncated += flaw == Flaw::kTruncated && !in_damage;
        scan.corrupt += flaw == Flaw::kCorrupt || (flaw == Flaw::kForeign && !in_damage);
        in_damage = true;
        at = size_t(std::find(bytes + at + 1, bytes + size, kMagic[0]) - bytes);
    }
    return scan;
}

}  // namespace batskit
