// What file transfers put into parcels and notes. docs/formats.md specifies it.
#pragma once

#include <optional>

#include "route/upstream.hpp"

namespace batskit::files {

View abridge(View head, View body, Writer& context, Writer& own);
bool restore(View context, View rest, Writer& content);
// The most that a short frame has beside a packet's coefficients and payload, once its context is
// known.
constexpr size_t kLeanOverhead = 18;

// The packet has a checksum of its own, so a long frame's covers only the headers before it.
inline constexpr Cargo kCargo{Kind('F'), /*checked_bytes=*/22, /*is_urgent=*/false, abridge,
                              restore};

// A block of so few packets, such as a keystroke, goes ahead of its transfer's others.
constexpr uint32_t kMostUrgentPackets = 4;
inline bool is_urgent(const Header& header) {
    return header.block_length <= kMostUrgentPackets * header.payload_size;
}

// A transfer may be answered by another, which takes the same way back. The answer's name differs
// from the question's only in these bits, which are 0 in the question's.
constexpr uint64_t kAnswerBits = (1 << 24) - 1;
inline uint64_t question_to(uint64_t answer) { return answer & ~kAnswerBits; }

// What goes before the packet.
struct FileHeader {
    static constexpr size_t kBytes = 4;
    static constexpr uint8_t kMostHops = 127;
    static constexpr uint32_t kDeepest = 256;

    uint8_t hops = 0;     // the relays that the batch has passed
    bool steered = true;  // its sender slows down when a relay has no room
    uint16_t depth = 1;   // the batches to interleave, on a link without reports
    uint16_t serial = 0;  // by which reports name the batch

    template <class Io>
    void fields(Io& io) {
        uint8_t first = uint8_t(steered << 7 | hops), second = uint8_t(depth - 1);
        io.field(first);
        io.field(second);
        io.field(serial);
        steered = first >> 7;
        hops = first & kMostHops;
        depth = second + 1;
    }
};

constexpr char kRanksNote = 'r', kAcknowledgementNote = 'a', kPingNote = 'p', kEchoNote = 'e';

struct Ranks {
    struct Entry {
        static constexpr size_t kBytes = 3;
        uint16_t serial, rank;  // which is 1 or more
    };

    uint16_t room = 0;  // for further batches
    std::vector<Entry> entries;
    bool takes_urgent = false;     // batches, beyond its room
    std::vector<uint32_t> held{};  // the transfers for which it has none, by `short_name`

    static uint32_t short_name(uint64_t transfer) { return uint32_t(transfer >> 32 ^ transfer); }

    template <class Io>
    void fields(Io& io) {
        io.field(room);
        io.length(entries, 2, Report::kLongestSpan);
        for (Entry& entry : entries) {
            uint8_t beyond_one = uint8_t(entry.rank - 1);
            io.field(entry.serial);
            io.field(beyond_one);
            entry.rank = beyond_one + 1;
        }
        if (!io.has_optional(takes_urgent || !held.empty())) return;
        io.field(takes_urgent);
        io.length(held, 1, UINT8_MAX);
        for (uint32_t& name : held) io.field(name);
    }
};

// One link of the way that an acknowledgement has come, as its upstream end sees it.
struct Hop {
    static constexpr Seconds kTimeUnit = 100us;

    uint32_t node = 0;
    uint16_t loss = 0;  // in 65,536ths
    uint32_t rate = 0;  // bytes a second
    uint16_t round_trip = 0;
    uint8_t busy = 0;  // the share of the time, in 255ths
    bool lacks_reports = false, is_shared = false, splits_packets = false;
    bool is_exploring = false;  // its node has another next hop, behind which nobody has answered
};

enum class Status : uint8_t { kReceiving, kDone, kWrongCode, kFailed, kBusy, kNoService };

// What a receiver tells a sender. Each one says it all, so any of them may be lost.
struct Acknowledgement {
    static constexpr size_t kMostBlocks = 512, kMostHops = 24;
    static constexpr uint16_t kUnseen = 0xFFFF;

    uint64_t transfer = 0;
    Status status = Status::kReceiving;
    uint32_t base = 0;  // the blocks before it are whole
    uint32_t latest_block = 0, latest_batch = 0;
    uint64_t delivered = 0;            // the sum of the ranks of all batches so far
    std::vector<uint16_t> shortfalls;  // from `base` on
    bool lists_all = true;             // so the blocks after those are unseen

    // Only a sender that is known to read these is told them.
    bool is_current = false;   // the receiver knows the systematic code, and has the wide window
    bool is_occupied = false;  // it is waiting for its own disk or reader

    uint32_t receiver = 0, number = 0;
    Bytes origin;           // the receiver's port and IP address, as its neighbour sees them
    std::vector<Hop> hops;  // from the receiver back

    // A receiver's own id is odd. One without is named after the hop by which it answers.
    bool has_id() const { return receiver % 2 == 1; }
};

// It lists as many blocks as fit the room.
Bytes write_note(Acknowledgement news, size_t room);
std::optional<Acknowledgement> read_note(View note);
void post(const Acknowledgement& news, const Upstream& to, Instant now);

// A receiver echoes it. A farewell says that the sender has heard that the file is whole.
struct Ping {
    static constexpr uint64_t kFarewell = UINT64_MAX;  // as the time

    uint64_t transfer, sent_at;

    bool is_farewell() const { return sent_at == kFarewell; }

    template <class Io>
    void fields(Io& io) {
        io.field(transfer);
        io.field(sent_at);
    }
};

}  // namespace batskit::files
