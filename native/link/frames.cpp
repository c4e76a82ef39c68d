#include "link/frames.hpp"

#include <cmath>
#include <string_view>

#include "codec/checksum.hpp"

namespace batskit {
namespace {

constexpr uint8_t kVersion = 1, kLowerCase = 0x20;
constexpr std::string_view kOwnKinds = "HWUCYNQX";
constexpr size_t kChecksumBytes = 4;
constexpr Seconds kShortestRoundTrip = 100us;
constexpr double kCodesToDouble = 16;

template <class Io>
void fields(Io& io, Frame& frame) {
    io.field(frame.link, 6);
    if (frame.is_numbered()) {
        io.field(frame.number, 5);
        io.field(frame.outstanding);
        io.field(frame.round_trip);
    }
    io.remainder(frame.content);
}

uint32_t checksum_of(const Frame& frame, const uint8_t* bytes, size_t size) {
    return crc32c(bytes, frame.cargo ? std::min(size, frame.cargo->checked_bytes) : size);
}

// A `Writer` for memory that is known to be long enough.
struct Filler {
    uint8_t* place;

    void field(uint64_t value, size_t size) {
        while (size-- > 0) *place++ = uint8_t(value >> (8 * size));
    }
    template <class Number>
    void field(Number value) {
        field(uint64_t(value), sizeof value);
    }
    void remainder(View view) { place = std::copy_n(view.data, view.size, place); }
};

}  // namespace

Seconds seconds_of(uint8_t code) { return kShortestRoundTrip * std::exp2(code / kCodesToDouble); }

uint8_t code_for_seconds(Seconds seconds) {
    const double code = kCodesToDouble * std::log2(std::max(seconds / kShortestRoundTrip, 1.0));
    return uint8_t(std::min(std::ceil(code), 255.0));
}

Flaw read_frame(View datagram, const Cargoes& known, Frame& frame) {
    const uint8_t letter = letter_of(datagram), kind = letter & ~kLowerCase;
    frame = {Kind(kind), letter != kind};
    frame.cargo = cargo_of(frame.kind, known);
    if (!frame.cargo && kOwnKinds.find(char(kind)) == kOwnKinds.npos) return Flaw::kForeign;
    if (datagram.data[3] > kVersion) return Flaw::kNewer;
    if (datagram.data[3] < kVersion || datagram.size < 4 + kChecksumBytes) return Flaw::kCorrupt;

    uint32_t checksum;
    const size_t end = datagram.size - kChecksumBytes;
    Reader({datagram.data + end, kChecksumBytes}).field(checksum);
    if (checksum != checksum_of(frame, datagram.data, end)) return Flaw::kCorrupt;
    Reader reader({datagram.data + 4, end - 4});
    fields(reader, frame);
    return reader.sound ? Flaw::kNone : Flaw::kTruncated;
}

size_t write_frame(const Frame& original, View rest, Outbox& outbox) {
    constexpr size_t kNumberingBytes = 8;
    Frame frame = original;
    const size_t size = Frame::kOverhead - (frame.is_numbered() ? 0 : kNumberingBytes) +
                        frame.content.size + rest.size;
    uint8_t* const start = outbox.add_blank(size);
    const uint8_t opening[] = {
        0xBA, 'T', uint8_t(uint8_t(frame.kind) | (frame.returning ? kLowerCase : 0)), kVersion};
    Filler filler{start};
    filler.remainder({opening, sizeof opening});
    fields(filler, frame);
    filler.remainder(rest);
    filler.field(checksum_of(frame, start, size - kChecksumBytes));
    return size;
}

}  // namespace batskit
