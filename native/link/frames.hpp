// The datagrams of a link, version 1, as docs/formats.md specifies them.
#pragma once

#include "codec/packet.hpp"
#include "io/fields.hpp"
#include "io/time.hpp"

namespace batskit {

// The third byte of a frame. It is in lower case on the way back, from the end that was called.
enum class Kind : uint8_t {
    kHello = 'H',
    kWelcome = 'W',
    kUnknown = 'U',  // the link that a frame named is not known here
    kChallenge = 'C',
    kResponse = 'Y',
    kReport = 'N',
    // These are numbered, and so are the frames of every cargo.
    kProbe = 'Q',
    kFragment = 'X',
};

// What a service puts into frames. This is all that a link knows of it.
struct Cargo {
    Kind kind;             // the service's own letter
    size_t checked_bytes;  // of a frame; content with a checksum of its own needs no second one
    bool is_urgent;        // so its losses are reported at once
    // For short frames, a parcel is split into the `context` that many share, its `own` fields, and
    // the rest of its body, which is returned. `restore` joins the context and the other two again.
    View (*abridge)(View head, View body, Writer& context, Writer& own);
    bool (*restore)(View context, View rest, Writer& content);
};
using Cargoes = std::vector<const Cargo*>;

inline const Cargo* cargo_of(Kind kind, const Cargoes& known) {
    for (const Cargo* cargo : known)
        if (cargo->kind == kind) return cargo;
    return nullptr;
}

// The third byte of a datagram of ours says what it is, or else this is 0.
inline uint8_t letter_of(View datagram) {
    const bool ours = datagram.size >= 4 && datagram.data[0] == 0xBA && datagram.data[1] == 'T';
    return ours ? datagram.data[2] : 0;
}

// The links to a multicast group have ids with this bit, which their callers choose.
constexpr uint64_t kGroupBit = uint64_t(1) << 47;

struct Frame {
    static constexpr size_t kOverhead = 22;  // around the content of a numbered one

    Kind kind;
    bool returning = false;
    uint64_t link = 0;  // in 48 bits
    View content{};

    uint64_t number = 0;           // in 40 bits
    uint16_t outstanding = 0;      // how many numbers before it the sender has yet to hear of
    uint8_t round_trip = 0;        // as the sender has measured it, in the code of `seconds_of`
    const Cargo* cargo = nullptr;  // unless it is of the link's own kinds

    bool is_data() const { return cargo || kind == Kind::kFragment; }
    bool is_numbered() const { return is_data() || kind == Kind::kProbe; }
};

// 2^(code / 16) tenths of a millisecond, which reaches six seconds.
Seconds seconds_of(uint8_t code);
uint8_t code_for_seconds(Seconds seconds);

// A datagram that is no frame is `kForeign`.
Flaw read_frame(View datagram, const Cargoes& known, Frame& frame);
// The content is the frame's own, and then `rest`. Returns the datagram's size.
size_t write_frame(const Frame& frame, View rest, Outbox& outbox);

// The content of a hello, which its welcome repeats.
struct Call {
    static constexpr Seconds kTimeUnit = 10us;

    uint64_t nonce = 0;
    uint32_t time = 0;
    uint16_t mtu = 0;  // of a caller that reads short frames; the welcome of such a node repeats it

    static uint32_t time_of(Instant now) { return uint32_t(ticks_of(now, kTimeUnit)); }

    template <class Io>
    void fields(Io& io) {
        io.field(nonce);
        io.field(time);
    }

    // With the MTU, which a group's hello does not have.
    Bytes bytes() {
        Writer writer;
        fields(writer);
        if (mtu) writer.field(mtu);
        return writer.bytes;
    }
    static std::optional<Call> read(View content) {
        Reader reader(content);
        Call call;
        call.fields(reader);
        if (reader.has_more()) reader.field(call.mtu);
        return reader.sound ? std::optional(call) : std::nullopt;
    }
};

// Which of a link's frames have arrived. Each report says all that its reader has yet to hear, so
// any report may be lost.
struct Report {
    static constexpr size_t kLongestSpan = 4096;  // frames

    uint64_t number = 0;  // in 40 bits; reports have numbers of their own
    uint32_t member = 0;  // on a group's link, who reports
    uint64_t end = 0;     // one more than the highest number seen
    Seconds delay{};      // since that frame came, or for ever if that is too long to tell
    std::optional<uint16_t> clock;  // when it left, in milliseconds
    uint16_t span = 0;              // the frames before `end` of which the report speaks
    Bytes missing;  // a bit for each of them, the newest first; zeros at the end are left out
    View notes{};   // from the services: a letter, two bytes of length, and that many bytes

    bool covers(uint64_t frame) const { return frame < end && end - frame <= span; }
    bool shows_arrival(uint64_t frame) const {
        const uint64_t age = end - 1 - frame;
        return covers(frame) && (age / 8 >= missing.size() || !(missing[age / 8] >> age % 8 & 1));
    }

    template <class Io>
    void fields(Io& io, bool of_group) {
        io.field(number, 5);
        if (of_group) io.field(member);
        io.field(end, 5);
        rest(io, 10us);
    }

    // In a short frame, `number` and `end` are only their lowest bits.
    static constexpr unsigned kEndBits = 24;
    template <class Io>
    void short_fields(Io& io) {
        io.field(number, 2);
        io.field(end, kEndBits / 8);
        if (!clock) clock = 0;
        io.field(*clock);
        rest(io, 40us);
    }

  private:
    template <class Io>
    void rest(Io& io, Seconds unit) {
        uint16_t units = in_units(delay / unit, 1);
        io.field(units);
        delay = units == UINT16_MAX ? kForever : units * unit;
        io.field(span);
        io.length(missing, 2, kLongestSpan / 8);
        for (uint8_t& byte : missing) io.field(byte);
        io.remainder(notes);
    }
};

// What a service tells its like at the other end of a link, beside its cargo.
struct Note {
    char letter;
    View content;
    bool is_urgent = false;  // so it does not wait for its budget
};

// The notes that go with one report.
class Notes {
  public:
    explicit Notes(size_t room) : room_(room) {}

    size_t room() const { return room_ - std::min(room_, all_.bytes.size() + kHead); }
    bool add(Note note) {
        if (note.content.size > room()) return false;
        all_.field(note.letter);
        all_.field(note.content.size, 2);
        all_.remainder(note.content);
        return true;
    }
    View view() const { return all_.view(); }

    template <class Take>
    static void read(View notes, Take&& take) {
        for (Reader reader(notes); reader.has_more();) {
            char letter;
            uint16_t size;
            reader.field(letter);
            reader.field(size);
            const Note note{letter, reader.take(size)};
            if (reader.sound) take(note);
        }
    }

  private:
    static constexpr size_t kHead = 3;

    size_t room_;
    Writer all_;
};

}  // namespace batskit
