// What a tunnel puts into frames, reports and plain datagrams. docs/formats.md specifies it.
#pragma once

#include <bitset>
#include <optional>
#include <variant>

#include "codec/packet.hpp"
#include "link/estimates.hpp"
#include "link/fields.hpp"

namespace batskit::tunnel {

// Source and repair symbols together must be distinct elements of GF(256).
constexpr uint32_t kMostSymbols = 128, kMostRepairs = 128;
constexpr uint32_t kMostLinks = 32;  // that a report lists

using SymbolSet = std::bitset<kMostSymbols>;

// What every plain datagram begins with. Each node numbers those that it sends in one stream.
struct PlainHeader {
    bool returning = false;  // from the exit towards the entry
    uint8_t hop = 0;         // the links that the data has crossed before this one
    uint32_t session = 0;
    uint64_t number = 0;
    uint64_t stamp = 0;  // milliseconds since 1970, in 48 bits
};

// What the entry asks of every node.
struct Terms {
    uint16_t delay = 50;  // milliseconds
    uint8_t target = 0;   // in the code of `target_of`
    uint8_t loss = 0;     // in 256ths, for a link that has not reported
    uint8_t burst = 0;    // in 8ths of a packet, likewise; 0 is independent loss
    uint8_t links = 1;    // likewise
    bool ordered = false;
};

// The share 2^(-code / 4).
double target_of(uint8_t code);
uint8_t code_for_target(double target);

struct BatchHeader {
    uint32_t stream = 0;  // chosen anew whenever the end that sends starts again
    uint32_t batch = 0;
    uint8_t depth = 1;  // the batches whose source symbols take turns
    Terms terms;
};

struct Source {
    BatchHeader of;
    uint8_t index;
    bool repaired;       // it was lost on an earlier link
    uint16_t closes_in;  // milliseconds until the batch's repair is due
    View symbol;
};

// Without a payload it only says that the batch is closed, and with no symbols that the sender is
// still there.
struct Repair {
    BatchHeader of;
    uint8_t row;
    SymbolSet covered;
    View payload;
};

struct LinkState {
    uint16_t loss = 0, burst = 0, redundancy = 0;  // in 65,536ths, 256ths and 256ths
};

// What the far end has done with the data, in datagrams and milliseconds.
struct Outcome {
    uint64_t delivered = 0, repaired = 0, lost = 0;
    uint16_t median_delay = 0, high_delay = 0;
};

// What keeps a stream from its target, or makes that unknown.
struct Troubles {
    bool falls_short = false;  // the target cannot be met
    bool unanswered = false;   // a link sends no reports
    bool overloaded = false;   // a link has no room for the repair, or not even for the datagrams
    bool splits = false;       // a link drops long packets, so they cross it in fragments

    Troubles operator|(const Troubles& other) const {
        return {falls_short || other.falls_short, unanswered || other.unanswered,
                overloaded || other.overloaded, splits || other.splits};
    }
};

// How a stream fares from one node on. It goes to the node before.
struct Status {
    Troubles troubles;
    Outcome outcome;
    std::vector<LinkState> links;
};

// On a plain link, the status comes with counts of the link's own packets. They only grow, so that
// any report may be lost.
struct PlainReport {
    uint64_t since = 0;  // the number of the first packet that was counted
    LossCounts counts;
    Status status;
};

struct Message {
    PlainHeader link;
    std::variant<Source, Repair, PlainReport> body;
};

// One datagram of an application, or one piece of it. This is what repair protects.
struct Piece {
    static constexpr size_t kHeaderBytes = 14;

    uint32_t flow, serial;  // which client, and which of the stream's datagrams
    uint8_t index, count;
    uint16_t sent_at;  // milliseconds, on a clock that wraps
    View data;
};

// The bytes around a symbol in a repair packet, which has the longest header.
constexpr size_t kMostOverhead = 24 + 16 + 17 + 4;

constexpr bool is_plain_letter(uint8_t letter) {
    return letter == 'D' || letter == 'R' || letter == 'L';
}
Flaw read_message(View datagram, Message& message);
Bytes write_message(Message message);

// The content of a frame. It names its stream, and has the rest of what a plain datagram repeats
// only until the neighbour is known to have that.
struct Content {
    struct Context {
        uint32_t session;
        uint8_t hop;
    };

    std::optional<Context> context;  // and with it the terms
    std::variant<Source, Repair> body;

    BatchHeader& of() {
        return std::visit([](auto& one) -> BatchHeader& { return one.of; }, body);
    }
};

std::optional<Content> read_content(View bytes);
// All but the symbol or the payload, which follows.
Bytes write_head(Content content);

constexpr char kStatusNote = 's';
Bytes write_status(uint32_t stream, Status status);
std::optional<std::pair<uint32_t, Status>> read_status(View note);

// A symbol may be followed by the zeros that padded it.
std::optional<Piece> read_piece(View symbol);
std::vector<uint8_t> write_piece(const Piece& piece);

}  // namespace batskit::tunnel
