// What the ways of computing an HMAC share: SHA-256's constants, and the padding of messages.
#pragma once

#include <algorithm>
#include <cmath>

#include "secure/hmac.hpp"

// The callers are compiled for different instruction sets, and each needs its own copy.
#define BATSKIT_INLINE __attribute__((always_inline)) inline

namespace batskit::sha256 {

constexpr size_t kBlock = 64;

// SHA-256's constants are the first 32 bits of the fractions of the roots of the first primes.
template <size_t Count, class Root>
std::array<uint32_t, Count> fractions_of(Root root) {
    std::array<uint32_t, Count> fractions{};
    for (uint32_t number = 2, found = 0; found < Count; ++number) {
        uint32_t divisor = 2;
        while (number % divisor) ++divisor;
        if (divisor == number) fractions[found++] = uint32_t(uint64_t(root(number) * 0x1p32));
    }
    return fractions;
}

inline const auto kInitialState = fractions_of<8>([](double prime) { return std::sqrt(prime); });
inline const auto kRoundConstants = fractions_of<64>([](double prime) { return std::cbrt(prime); });

struct Job {
    const Hmac::State &inner, &outer;
    const View* messages;  // all of one size
    size_t count;          // at most one for each lane
    Hmac::Tag* tags;
};

// The blocks of up to `Lanes` messages. Each message ends with a 1 bit, zeros, and its length in
// bits, the key's block included.
template <size_t Lanes>
class PaddedMessages {
  public:
    BATSKIT_INLINE explicit PaddedMessages(const Job& job) : messages_(job.messages) {
        const size_t size = job.messages[0].size, rest = size % kBlock;
        const size_t ending_size = rest < kBlock - 8 ? kBlock : 2 * kBlock;
        whole_ = size - rest;
        size_ = whole_ + ending_size;
        for (size_t lane = 0; lane < job.count; ++lane) {
            uint8_t* const ending = endings_[lane];
            std::copy_n(job.messages[lane].data + whole_, rest, ending);
            ending[rest] = 0x80;
            for (size_t i = 0; i < 8; ++i)
                ending[ending_size - 1 - i] = uint8_t(uint64_t(kBlock + size) * 8 >> (8 * i));
        }
    }

    size_t size() const { return size_; }
    const uint8_t* block(size_t lane, size_t at) const {
        return at < whole_ ? messages_[lane].data + at : endings_[lane] + (at - whole_);
    }

  private:
    const View* messages_;
    size_t whole_, size_;
    uint8_t endings_[Lanes][2 * kBlock] = {};
};

// The outer hash takes one block: the inner hash's eight words, and this ending.
constexpr uint32_t kOuterEnding[8] = {0x80000000u, 0, 0, 0, 0, 0, 0, (kBlock + 32) * 8};

// Only where `has_sha_instructions` says so.
void one_by_instructions(const Job& job);
void two_by_instructions(const Job& job);

}  // namespace batskit::sha256
