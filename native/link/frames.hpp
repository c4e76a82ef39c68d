// The datagrams of a link, version 1, as docs/formats.md specifies them.
#pragma once

#include "codec/packet.hpp"
#include "link/fields.hpp"

namespace batskit {

// The third byte of a frame. It is in lower case on the way back, from the end that was called.
enum class Kind : uint8_t {
    kHello = 'H',
    kWelcome = 'W',
    kUnknown = 'U',  // the link that a frame named is not known here
    kChallenge = 'C',
    kResponse = 'Y',
    kReport = 'N',
    // The others are numbered.
    kProbe = 'Q',
    kFragment = 'X',
    kFile = 'F',
    kLive = 'V',
};

constexpr bool is_numbered(Kind kind) {
    return kind == Kind::kProbe || kind == Kind::kFragment || kind == Kind::kFile ||
           kind == Kind::kLive;
}

// The links to a multicast group have ids with this bit, which their callers choose.
constexpr uint64_t kGroupBit = uint64_t(1) << 47;

struct Frame {
    static constexpr size_t kOverhead = 22;  // around the content of a numbered one

    Kind kind;
    bool returning = false;
    uint64_t link = 0;  // in 48 bits
    View content{};

    uint64_t number = 0;       // in 40 bits
    uint16_t outstanding = 0;  // how many numbers before it the sender has yet to hear of
    uint8_t round_trip = 0;    // as the sender has measured it, in the code of `seconds_of`
    uint32_t checksum = 0;
};

// 2^(code / 16) tenths of a millisecond, which reaches six seconds.
double seconds_of(uint8_t code);
uint8_t code_for_seconds(double seconds);

// A datagram that is no frame is `kForeign`.
Flaw read_frame(View datagram, Frame& frame);
// The content is the frame's own, and then `rest`. Returns the datagram's size.
size_t write_frame(const Frame& frame, View rest, Outbox& outbox);

// The content of a hello, which its welcome repeats.
struct Call {
    static constexpr size_t kBytes = 12;
    static constexpr double kTimeUnit = 1e-5;  // seconds

    uint64_t nonce = 0;
    uint32_t time = 0;

    static uint32_t time_of(double now) { return uint32_t(uint64_t(now / kTimeUnit)); }

    template <class Io>
    void fields(Io& io) {
        io.field(nonce);
        io.field(time);
    }
};

// Which of a link's frames have arrived. Each report says all that its reader has yet to hear, so
// any report may be lost.
struct Report {
    static constexpr size_t kLongestSpan = 4096;  // frames
    static constexpr double kDelayUnit = 1e-5;    // seconds

    uint64_t number = 0;  // in 40 bits; reports have numbers of their own
    uint32_t member = 0;  // on a group's link, who reports
    uint64_t end = 0;     // one more than the highest number seen
    uint16_t delay = 0;   // since that frame came
    uint16_t span = 0;    // the frames before `end` of which the report speaks
    Bytes missing;        // a bit for each of them, the newest first; zeros at the end are left out
    View notes{};         // from the services: a letter, two bytes of length, and that many bytes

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
        io.field(delay);
        io.field(span);
        io.length(missing, 2, kLongestSpan / 8);
        for (uint8_t& byte : missing) io.field(byte);
        io.remainder(notes);
    }
};

// The notes that go with one report.
class Notes {
  public:
    explicit Notes(size_t room) : room_(room) {}

    size_t room() const { return room_ - std::min(room_, all_.bytes.size() + kHead); }
    bool add(char letter, View note) {
        if (note.size > room()) return false;
        all_.field(letter);
        all_.field(note.size, 2);
        all_.remainder(note);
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
            const View note = reader.take(size);
            if (reader.sound) take(letter, note);
        }
    }

  private:
    static constexpr size_t kHead = 3;

    size_t room_;
    Writer all_;
};

}  // namespace batskit
