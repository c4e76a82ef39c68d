// The generator behind every seeded result and the wire format: SplitMix64, in integers alone.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <vector>

namespace batskit {

constexpr uint64_t kGoldenGamma = 0x9E3779B97F4A7C15;

constexpr uint64_t mix(uint64_t z) {
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
    return z ^ (z >> 31);
}

// Output number `index` of the stream that starts at `key`. It also serves as the key of a
// sub-stream, so that any trial or batch can be reached without those before it.
constexpr uint64_t derive(uint64_t key, uint64_t index) {
    return mix(key + (index + 1) * kGoldenGamma);
}

class Random {
  public:
    explicit Random(uint64_t key = 0) : state_(key) {}

    uint64_t next() { return mix(state_ += kGoldenGamma); }

    // Uniform on [0, bound), for a bound under 2^24.
    uint32_t below(uint32_t bound) { return uint32_t(((next() >> 24) * bound) >> 40); }

    // Elements of the field of mask + 1 elements: eight to an output, lowest byte first.
    void fill(uint8_t* out, size_t count, uint8_t mask) {
        const uint64_t masks = 0x0101010101010101u * mask;
        for (; count >= 8; out += 8, count -= 8) spread(next() & masks, out, 8);
        if (count) spread(next() & masks, out, count);
    }

  private:
    static void spread(uint64_t word, uint8_t* out, size_t count) {
        for (size_t i = 0; i < count; ++i) out[i] = uint8_t(word >> (8 * i));
    }

    uint64_t state_;
};

// A distribution on 0, 1, 2, ... given by whole weights that sum to 2^bits.
class Discrete {
  public:
    Discrete(const std::vector<uint64_t>& weights, unsigned bits) : bits_(bits) {
        const uint64_t whole = uint64_t(1) << bits;
        uint64_t sum = 0;
        for (uint64_t weight : weights) {
            if (weight > whole - sum) throw std::invalid_argument("weights sum to too much");
            ends_.push_back(sum += weight);
        }
        if (sum != whole) throw std::invalid_argument("weights sum to too little");
        for (uint64_t top = 0; top < guide_.size(); ++top) {
            const auto found = std::upper_bound(ends_.begin(), ends_.end(), top << (bits - 8));
            guide_[top] = uint32_t(found - ends_.begin());
        }
    }

    // The first outcome whose running sum exceeds the top `bits` bits of a random word.
    uint32_t operator()(uint64_t word) const {
        uint32_t outcome = guide_[word >> 56];
        while (ends_[outcome] <= word >> (64 - bits_)) ++outcome;
        return outcome;
    }

    size_t size() const { return ends_.size(); }

  private:
    unsigned bits_;
    std::vector<uint64_t> ends_;
    std::array<uint32_t, 256> guide_;  // where to start looking, by the word's top byte
};

}  // namespace batskit
