// The big-endian fields of a datagram. A format lists its fields once, in a template that either
// class runs through, so that reading and writing cannot differ.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "io/datagrams.hpp"

namespace batskit {

// Past the end it reads zeros, and is no longer `sound`.
class Reader {
  public:
    explicit Reader(View bytes) : rest_(bytes) {}

    template <class Number>
    void field(Number& value, size_t size = sizeof(Number)) {
        const View bytes = take(size);
        uint64_t whole = 0;
        for (size_t i = 0; i < bytes.size; ++i) whole = whole << 8 | bytes.data[i];
        value = Number(whole);
    }
    View take(size_t size) {
        sound = sound && size <= rest_.size;
        const View taken{rest_.data, sound ? size : 0};
        rest_ = {rest_.data + taken.size, rest_.size - taken.size};
        return taken;
    }
    void remainder(View& view) { view = take(rest_.size); }
    // The number of a list's entries, which the caller then reads one by one.
    template <class List>
    void length(List& list, size_t bytes, size_t most) {
        size_t count;
        field(count, bytes);
        sound = sound && count <= most;
        list.resize(sound ? count : 0);
    }

    void require(bool holds) { sound = sound && holds; }

    // Whether the fields that a format may end without are there.
    bool has_optional(bool) const { return has_more(); }
    bool has_more() const { return sound && rest_.size > 0; }
    bool finished() const { return sound && rest_.size == 0; }

    bool sound = true;

  private:
    View rest_;
};

class Writer {
  public:
    Writer() { bytes.reserve(64); }

    template <class Number>
    void field(const Number& value, size_t size = sizeof(Number)) {
        while (size-- > 0) bytes.push_back(uint8_t(uint64_t(value) >> (8 * size)));
    }
    void remainder(View view) { bytes.insert(bytes.end(), view.data, view.data + view.size); }
    template <class List>
    void length(const List& list, size_t size, size_t /*most*/) {
        field(list.size(), size);
    }

    void require(bool) {}
    bool has_optional(bool is_needed) const { return is_needed; }

    View view() const { return view_into(bytes); }

    Bytes bytes;
};

// Up to eight flags in one byte, the first in the lowest bit.
template <class Io, class... Flags>
void flag_byte(Io& io, Flags&... flags) {
    uint8_t byte = 0, bit = 0;
    ((byte |= uint8_t(flags << bit++)), ...);
    io.field(byte);
    bit = 0;
    ((flags = byte >> bit++ & 1), ...);
}

// The bytes of a format, and back.
template <class Format>
Bytes written(Format format) {
    Writer writer;
    format.fields(writer);
    return std::move(writer.bytes);
}
template <class Format>
std::optional<Format> read_as(View bytes) {
    Reader reader(bytes);
    Format format{};
    format.fields(reader);
    return reader.sound ? std::optional(std::move(format)) : std::nullopt;
}

// The number with these lowest `bits` that is nearest to the one `expected`, as in RFC 9000, A.3.
inline uint64_t expanded(uint64_t lowest, unsigned bits, uint64_t expected) {
    const uint64_t period = uint64_t(1) << bits, ahead = (lowest - expected) & (period - 1);
    return ahead < period / 2 || expected + ahead < period ? expected + ahead
                                                           : expected + ahead - period;
}

// A measure as a field of 16 bits, which counts so many `units` to one.
inline uint16_t in_units(double value, double units) {
    return uint16_t(std::clamp(value * units, 0.0, 65535.0));
}

}  // namespace batskit
