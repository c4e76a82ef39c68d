#include "secure/hmac.hpp"

#include <algorithm>

#include "field/kernel.hpp"
#include "processor.hpp"
#include "secure/sha256.hpp"

#define BATSKIT_ROTATE(word, bits) ((word) >> (bits) | (word) << (32 - (bits)))

namespace batskit {
namespace {

using namespace sha256;

uint32_t big_endian(const uint8_t* from) {
    return uint32_t(from[0]) << 24 | uint32_t(from[1]) << 16 | uint32_t(from[2]) << 8 | from[3];
}

// FIPS 180-4, section 6.2.2. `Word` is one word, or a vector with a word of each message.
template <class Word>
BATSKIT_INLINE void compress(Word (&state)[8], Word (&schedule)[16]) {
    Word a = state[0], b = state[1], c = state[2], d = state[3];
    Word e = state[4], f = state[5], g = state[6], h = state[7];
    for (size_t first = 0; first < 64; first += 16) {
        _Pragma("GCC unroll 16") for (size_t i = 0; i < 16; ++i) {
            if (first > 0) {
                const Word old = schedule[(i + 1) % 16], recent = schedule[(i + 14) % 16];
                schedule[i] += schedule[(i + 9) % 16];
                schedule[i] += BATSKIT_ROTATE(old, 7) ^ BATSKIT_ROTATE(old, 18) ^ old >> 3;
                schedule[i] +=
                    BATSKIT_ROTATE(recent, 17) ^ BATSKIT_ROTATE(recent, 19) ^ recent >> 10;
            }
            const Word sum_e = BATSKIT_ROTATE(e, 6) ^ BATSKIT_ROTATE(e, 11) ^ BATSKIT_ROTATE(e, 25);
            const Word sum_a = BATSKIT_ROTATE(a, 2) ^ BATSKIT_ROTATE(a, 13) ^ BATSKIT_ROTATE(a, 22);
            const Word choice = g ^ (e & (f ^ g)), majority = (a & b) | (c & (a | b));
            const Word shared = h + sum_e + choice + kRoundConstants[first + i] + schedule[i];
            h = g, g = f, f = e, e = d + shared;
            d = c, c = b, b = a, a = shared + sum_a + majority;
        }
    }
    state[0] += a, state[1] += b, state[2] += c, state[3] += d;
    state[4] += e, state[5] += f, state[6] += g, state[7] += h;
}

template <class Word>
BATSKIT_INLINE void authenticate(const Job& job) {
    constexpr size_t lanes = sizeof(Word) / sizeof(uint32_t);
    const PaddedMessages<lanes> messages(job);
    Word state[8], schedule[16];
    uint32_t words[16][lanes] = {};
    for (size_t i = 0; i < 8; ++i) state[i] = Word{} + job.inner[i];
    for (size_t at = 0; at < messages.size(); at += kBlock) {
        for (size_t lane = 0; lane < job.count; ++lane) {
            const uint8_t* const block = messages.block(lane, at);
            for (size_t i = 0; i < 16; ++i) words[i][lane] = big_endian(block + 4 * i);
        }
        std::memcpy(schedule, words, sizeof schedule);
        compress(state, schedule);
    }

    for (size_t i = 0; i < 8; ++i) {
        schedule[i] = state[i];
        schedule[8 + i] = Word{} + kOuterEnding[i];
        state[i] = Word{} + job.outer[i];
    }
    compress(state, schedule);
    std::memcpy(words, state, sizeof state);
    for (size_t lane = 0; lane < job.count; ++lane)
        for (size_t i = 0; i < job.tags[lane].size(); ++i)
            job.tags[lane][i] = uint8_t(words[i / 4][lane] >> (24 - 8 * (i % 4)));
}

using Words4 = uint32_t __attribute__((vector_size(16)));
void on_1_lane(const Job& job) { authenticate<uint32_t>(job); }
void on_4_lanes(const Job& job) { authenticate<Words4>(job); }
#if defined(BATSKIT_X86)
using Words8 = uint32_t __attribute__((vector_size(32)));
using Words16 = uint32_t __attribute__((vector_size(64)));
__attribute__((target("avx2"))) void on_8_lanes(const Job& job) { authenticate<Words8>(job); }
__attribute__((target("avx512f"))) void on_16_lanes(const Job& job) { authenticate<Words16>(job); }
#endif

struct Method {
    size_t lanes;
    void (*on_several)(const Job&), (*on_one)(const Job&);
};

// The processor's own instructions, or else vectors as wide as those of the field kernel in use.
Method fastest_method() {
    if (&kernel() == &kPortableKernel) return {4, on_4_lanes, on_1_lane};
#if defined(BATSKIT_X86) || defined(BATSKIT_NEON)
    static const bool has_instructions = has_sha_instructions();
    if (has_instructions) return {2, two_by_instructions, one_by_instructions};
#endif
#if defined(BATSKIT_X86)
    if (&kernel() == &kAvx2Kernel) return {8, on_8_lanes, on_1_lane};
    return {16, on_16_lanes, on_1_lane};
#else
    return {4, on_4_lanes, on_1_lane};
#endif
}

Hmac::State after_key(const Hmac::Key& key, uint8_t pad) {
    uint32_t state[8], schedule[16];
    std::copy(kInitialState.begin(), kInitialState.end(), state);
    for (size_t i = 0; i < 16; ++i) schedule[i] = big_endian(&key[4 * i]) ^ 0x01010101u * pad;
    compress(state, schedule);
    Hmac::State result;
    std::copy_n(state, 8, result.begin());
    return result;
}

}  // namespace

Hmac::Hmac(const Key& key) : inner_(after_key(key, 0x36)), outer_(after_key(key, 0x5C)) {}

std::vector<Hmac::Tag> Hmac::tags(const std::vector<View>& messages) const {
    std::vector<Tag> tags(messages.size());
    const auto [lanes, on_several, on_one] = fastest_method();
    for (size_t first = 0, count = 0; first < messages.size(); first += count) {
        count = 1;
        while (count < lanes && first + count < messages.size() &&
               messages[first + count].size == messages[first].size)
            ++count;
        const Job job{inner_, outer_, &messages[first], count, &tags[first]};
        (count == 1 ? on_one : on_several)(job);
    }
    return tags;
}

}  // namespace batskit
