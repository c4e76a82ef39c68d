#include "link/hmac.hpp"

#include <algorithm>
#include <cmath>

#include "field/kernel.hpp"

#if defined(BATSKIT_X86)
#include <cpuid.h>
#include <immintrin.h>
#endif

// The callers are compiled for different instruction sets, and each needs its own copy.
#define BATSKIT_INLINE __attribute__((always_inline)) inline
#define BATSKIT_ROTATE(word, bits) ((word) >> (bits) | (word) << (32 - (bits)))

namespace batskit {
namespace {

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

const auto kInitialState = fractions_of<8>([](double prime) { return std::sqrt(prime); });
const auto kRoundConstants = fractions_of<64>([](double prime) { return std::cbrt(prime); });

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

#define BATSKIT_SHA __attribute__((target("sha,sse4.1")))

// Four words, the first in the lowest place.
BATSKIT_SHA BATSKIT_INLINE __m128i load(const void* from) {
    return _mm_loadu_si128(static_cast<const __m128i*>(from));
}

BATSKIT_SHA BATSKIT_INLINE __m128i swap_bytes(__m128i words) {
    return _mm_shuffle_epi8(words, _mm_set_epi64x(0x0C0D0E0F08090A0B, 0x0405060700010203));
}

// A hash's state as the processor's own instructions want it, with A and C in the highest places.
struct PackedState {
    __m128i abef, cdgh;

    BATSKIT_SHA BATSKIT_INLINE void assign(const Hmac::State& words) {
        abef = _mm_set_epi32(int(words[0]), int(words[1]), int(words[4]), int(words[5]));
        cdgh = _mm_set_epi32(int(words[2]), int(words[3]), int(words[6]), int(words[7]));
    }
    BATSKIT_SHA BATSKIT_INLINE __m128i first_words() const {
        return reversed(_mm_unpackhi_epi64(cdgh, abef));
    }
    BATSKIT_SHA BATSKIT_INLINE __m128i last_words() const {
        return reversed(_mm_unpacklo_epi64(cdgh, abef));
    }
    BATSKIT_SHA BATSKIT_INLINE static __m128i reversed(__m128i words) {
        return _mm_shuffle_epi32(words, _MM_SHUFFLE(0, 1, 2, 3));
    }
};

// `compress`, four rounds at a time. Each round waits for the last, so two messages take turns.
template <size_t Lanes>
BATSKIT_SHA BATSKIT_INLINE void compress(PackedState (&states)[Lanes],
                                         __m128i (&schedules)[Lanes][4]) {
    PackedState before[Lanes];
    std::copy_n(states, Lanes, before);
    _Pragma("GCC unroll 16") for (size_t i = 0; i < 16; ++i) {
        _Pragma("GCC unroll 2") for (size_t lane = 0; lane < Lanes; ++lane) {
            __m128i* const schedule = schedules[lane];
            __m128i& words = schedule[i % 4];
            if (i >= 4) {
                const __m128i recent = schedule[(i + 3) % 4];
                words = _mm_sha256msg1_epu32(words, schedule[(i + 1) % 4]);
                words = _mm_add_epi32(words, _mm_alignr_epi8(recent, schedule[(i + 2) % 4], 4));
                words = _mm_sha256msg2_epu32(words, recent);
            }
            const __m128i sums = _mm_add_epi32(words, load(&kRoundConstants[4 * i]));
            auto& [abef, cdgh] = states[lane];
            cdgh = _mm_sha256rnds2_epu32(cdgh, abef, sums);
            abef = _mm_sha256rnds2_epu32(abef, cdgh, _mm_unpackhi_epi64(sums, sums));
        }
    }
    for (size_t lane = 0; lane < Lanes; ++lane) {
        states[lane].abef = _mm_add_epi32(states[lane].abef, before[lane].abef);
        states[lane].cdgh = _mm_add_epi32(states[lane].cdgh, before[lane].cdgh);
    }
}

template <size_t Lanes>
BATSKIT_SHA void by_instruction(const Job& job) {
    const PaddedMessages<Lanes> messages(job);
    PackedState states[Lanes];
    __m128i schedules[Lanes][4];
    for (PackedState& state : states) state.assign(job.inner);
    for (size_t at = 0; at < messages.size(); at += kBlock) {
        for (size_t lane = 0; lane < Lanes; ++lane)
            for (size_t i = 0; i < 4; ++i)
                schedules[lane][i] = swap_bytes(load(messages.block(lane, at) + 16 * i));
        compress(states, schedules);
    }
    for (size_t lane = 0; lane < Lanes; ++lane) {
        schedules[lane][0] = states[lane].first_words();
        schedules[lane][1] = states[lane].last_words();
        schedules[lane][2] = load(kOuterEnding);
        schedules[lane][3] = load(kOuterEnding + 4);
        states[lane].assign(job.outer);
    }
    compress(states, schedules);
    for (size_t lane = 0; lane < Lanes; ++lane) {
        const __m128i tag = swap_bytes(states[lane].first_words());
        std::memcpy(job.tags[lane].data(), &tag, sizeof tag);
    }
}

bool has_sha_instructions() {
    unsigned eax, ebx, ecx, edx;
    return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && ebx & bit_SHA;
}
#endif

struct Method {
    size_t lanes;
    void (*on_several)(const Job&), (*on_one)(const Job&);
};

// The processor's own instructions, or else vectors as wide as those of the field kernel in use.
Method fastest_method() {
#if defined(BATSKIT_X86)
    static const bool has_instructions = has_sha_instructions();
    if (&kernel() != &kPortableKernel) {
        if (has_instructions) return {2, by_instruction<2>, by_instruction<1>};
        if (&kernel() == &kAvx2Kernel) return {8, on_8_lanes, on_1_lane};
        return {16, on_16_lanes, on_1_lane};
    }
#endif
    return {4, on_4_lanes, on_1_lane};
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
