// What a tunnel puts into parcels and notes. docs/formats.md specifies it.
#pragma once

#include <bitset>
#include <variant>

#include "link/frames.hpp"

namespace batskit::datagrams {

View abridge(View head, View body, Writer& context, Writer& own);
bool restore(View context, View rest, Writer& content);
// The most that a short frame has around a piece's data, once its context is known.
constexpr size_t kLeanOverhead = 32;

inline constexpr Cargo kCargo{Kind('V'), /*checked_bytes=*/SIZE_MAX, /*is_urgent=*/true, abridge,
                              restore};
constexpr char kStatusNote = 's';

// Source and repair symbols together must be distinct elements of GF(256).
constexpr uint32_t kMostSymbols = 128, kMostRepairs = 128;
constexpr uint32_t kMostLinks = 32;  // that a status lists

using SymbolSet = std::bitset<kMostSymbols>;

template <class Io>
void symbol_bits(Io& io, SymbolSet& set) {
    uint64_t high = (set >> 64).to_ullong(), low = (set & SymbolSet(UINT64_MAX)).to_ullong();
    io.field(high);
    io.field(low);
    set = SymbolSet(high) << 64 | SymbolSet(low);
}

// What the entry asks of every node.
struct Terms {
    uint16_t delay = 50;  // milliseconds
    uint8_t target = 0;   // c, for the share 2^(-c / 4)
    uint8_t loss = 0;     // in 256ths, for a link that has not reported
    uint8_t burst = 0;    // in 8ths of a packet, likewise; 0 is independent loss
    uint8_t links = 1;    // likewise
    bool ordered = false;
    bool is_one_way = false;  // it may cross an encrypted link that has no way back
    bool is_named = false;    // it is for a service with a name

    Seconds most_delay() const { return delay * 1ms; }
    double most_lost() const { return std::exp2(-target / 4.0); }

    template <class Io>
    void fields(Io& io) {
        io.field(delay);
        io.field(target);
        io.field(loss);
        io.field(burst);
        uint8_t both = uint8_t(is_named << 7 | links);
        io.field(both);
        is_named = both >> 7;
        links = both & 0x7F;
        flag_byte(io, ordered, is_one_way);
    }
};

// One datagram of an application, or one piece of it. This is what repair protects.
struct Piece {
    static constexpr size_t kHeaderBytes = 14;

    uint32_t flow, serial;  // which client, and which of the stream's datagrams
    uint8_t index, count;
    uint16_t sent_at;  // milliseconds, on a clock that wraps
    View data;

    // A symbol may be followed by the zeros that padded it.
    template <class Io>
    void fields(Io& io) {
        uint16_t length = uint16_t(data.size);
        io.field(length);
        io.field(flow);
        io.field(serial);
        io.field(index);
        io.field(count);
        io.field(sent_at);
        io.remainder(data);
        io.require(length <= data.size && index < count);
        data.size = length;
    }
};

struct BatchHeader {
    uint32_t stream = 0;  // chosen anew whenever the end that sends starts again
    uint32_t batch = 0;
    uint8_t depth = 1;  // the batches whose source symbols take turns
    Terms terms;
};

// A service's name rides in the id of the forward stream, which every relay passes on as it is. The
// lowest bits are left to tell a session's streams apart.
constexpr uint32_t kStreamCounter = 0xF;
inline uint32_t first_stream(uint32_t session, uint32_t service) { return session ^ service; }
inline bool is_of_service(uint32_t stream, uint32_t session, uint32_t service) {
    return (stream ^ first_stream(session, service)) <= kStreamCounter;
}
inline uint32_t stream_after(uint32_t stream) {
    return (stream & ~kStreamCounter) | ((stream + 1) & kStreamCounter);
}

struct Source {
    uint8_t index;
    bool repaired;       // it was lost on an earlier link
    uint16_t closes_in;  // milliseconds until the batch's repair is due
};

// Without a payload it only says that the batch is closed, and with no symbols that the sender is
// still there.
struct Repair {
    uint8_t row;
    SymbolSet covered;
};

// A parcel names its stream, and has the context only until the neighbour is known to have that.
struct Content {
    struct Context {
        uint32_t session;
        uint8_t hop;  // the links that the data has crossed before this one
    };

    BatchHeader of;
    std::variant<Source, Repair> kind;
    View data{};                       // the symbol, or the repair's payload
    std::optional<Context> context{};  // and with it the terms

    bool is_source() const { return std::holds_alternative<Source>(kind); }
    bool is_possible() const;

    template <class Io>
    void fields(Io& io);
};

inline SymbolSet first_symbols(size_t count) {
    return ~SymbolSet() >> (kMostSymbols - std::min<size_t>(count, kMostSymbols));
}

inline bool Content::is_possible() const {
    if (of.depth == 0 || of.terms.delay == 0 || of.terms.links == 0) return false;
    if (!is_source()) return std::get<Repair>(kind).row < kMostRepairs;
    const std::optional<Piece> piece = read_as<Piece>(data);
    return std::get<Source>(kind).index < kMostSymbols && piece &&
           Piece::kHeaderBytes + piece->data.size == data.size;
}

template <class Io>
void Content::fields(Io& io) {
    bool has_context = context.has_value(), is_repair = !is_source();
    // For a source symbol, that an earlier link lost it. For repair, that it covers the first ones.
    const Repair* const given = std::get_if<Repair>(&kind);
    bool flag = given ? given->covered == first_symbols(given->covered.count())
                      : std::get<Source>(kind).repaired;
    bool is_interleaved = of.depth > 1;
    flag_byte(io, has_context, is_repair, flag, is_interleaved);
    if (is_repair && is_source()) kind = Repair{};
    io.field(of.stream);
    io.field(of.batch);
    if (is_interleaved) io.field(of.depth);
    if (has_context) {
        if (!context) context = Context{};
        io.field(context->session);
        io.field(context->hop);
        of.terms.fields(io);
    }
    if (Source* const source = std::get_if<Source>(&kind)) {
        source->repaired = flag;
        io.field(source->index);
        io.field(source->closes_in);
    } else if (Repair& repair = std::get<Repair>(kind); flag) {
        uint8_t count = uint8_t(repair.covered.count());
        io.field(repair.row);
        io.field(count);
        repair.covered = first_symbols(count);
    } else {
        io.field(repair.row);
        symbol_bits(io, repair.covered);
    }
    io.remainder(data);
}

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
    bool has_no_exit = false;  // no way onwards leads to one for its service

    Troubles operator|(const Troubles& other) const {
        return {falls_short || other.falls_short, unanswered || other.unanswered,
                overloaded || other.overloaded, splits || other.splits,
                has_no_exit || other.has_no_exit};
    }
};

// How a stream fares from one node on. It goes to the node before.
struct Status {
    Troubles troubles;
    Outcome outcome;
    std::vector<LinkState> links;

    template <class Io>
    void fields(Io& io) {
        for (uint64_t* count : {&outcome.delivered, &outcome.repaired, &outcome.lost})
            io.field(*count, 6);
        io.field(outcome.median_delay);
        io.field(outcome.high_delay);
        flag_byte(io, troubles.falls_short, troubles.unanswered, troubles.overloaded,
                  troubles.splits, troubles.has_no_exit);
        io.length(links, 1, kMostLinks);
        for (LinkState& link : links) {
            io.field(link.loss);
            io.field(link.burst);
            io.field(link.redundancy);
        }
    }
};

struct StatusNote {
    uint32_t stream;
    Status status;

    template <class Io>
    void fields(Io& io) {
        io.field(stream);
        status.fields(io);
    }
};

}  // namespace batskit::datagrams
