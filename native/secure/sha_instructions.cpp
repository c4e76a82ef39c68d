// The HMAC on the processor's own instructions for SHA-256, those of x86 or those of ARM.
#include "secure/sha256.hpp"

#if defined(BATSKIT_X86)
#include <immintrin.h>
#else
#include <arm_neon.h>
#endif

namespace batskit::sha256 {
namespace {

#if defined(BATSKIT_X86)

#define BATSKIT_SHA __attribute__((target("sha,sse4.1")))

using Words = __m128i;  // four, the first in the lowest place

BATSKIT_SHA BATSKIT_INLINE Words load(const void* from) {
    return _mm_loadu_si128(static_cast<const Words*>(from));
}

BATSKIT_SHA BATSKIT_INLINE Words swap_bytes(Words words) {
    return _mm_shuffle_epi8(words, _mm_set_epi64x(0x0C0D0E0F08090A0B, 0x0405060700010203));
}

// A hash's state as the processor's own instructions want it, with A and C in the highest places.
struct PackedState {
    Words abef, cdgh;

    BATSKIT_SHA BATSKIT_INLINE void assign(const Hmac::State& words) {
        abef = _mm_set_epi32(int(words[0]), int(words[1]), int(words[4]), int(words[5]));
        cdgh = _mm_set_epi32(int(words[2]), int(words[3]), int(words[6]), int(words[7]));
    }
    BATSKIT_SHA BATSKIT_INLINE Words first_words() const {
        return reversed(_mm_unpackhi_epi64(cdgh, abef));
    }
    BATSKIT_SHA BATSKIT_INLINE Words last_words() const {
        return reversed(_mm_unpacklo_epi64(cdgh, abef));
    }
    BATSKIT_SHA BATSKIT_INLINE static Words reversed(Words words) {
        return _mm_shuffle_epi32(words, _MM_SHUFFLE(0, 1, 2, 3));
    }
};

BATSKIT_SHA BATSKIT_INLINE Words add(Words left, Words right) { return _mm_add_epi32(left, right); }

// The next four words of the message schedule, from the sixteen before them.
BATSKIT_SHA BATSKIT_INLINE Words next_words(Words oldest, Words old, Words recent, Words newest) {
    const Words partial = _mm_sha256msg1_epu32(oldest, old);
    return _mm_sha256msg2_epu32(add(partial, _mm_alignr_epi8(newest, recent, 4)), newest);
}

// `sums` are the rounds' words plus their constants.
BATSKIT_SHA BATSKIT_INLINE void four_rounds(PackedState& state, Words sums) {
    state.cdgh = _mm_sha256rnds2_epu32(state.cdgh, state.abef, sums);
    state.abef = _mm_sha256rnds2_epu32(state.abef, state.cdgh, _mm_unpackhi_epi64(sums, sums));
}

#else

#define BATSKIT_SHA  // the whole file is compiled for them

using Words = uint32x4_t;

BATSKIT_INLINE Words load(const void* from) {
    return vreinterpretq_u32_u8(vld1q_u8(static_cast<const uint8_t*>(from)));
}

BATSKIT_INLINE Words swap_bytes(Words words) {
    return vreinterpretq_u32_u8(vrev32q_u8(vreinterpretq_u8_u32(words)));
}

struct PackedState {
    Words abcd, efgh;

    void assign(const Hmac::State& words) {
        abcd = load(&words[0]);
        efgh = load(&words[4]);
    }
    Words first_words() const { return abcd; }
    Words last_words() const { return efgh; }
};

BATSKIT_INLINE Words add(Words left, Words right) { return vaddq_u32(left, right); }

BATSKIT_INLINE Words next_words(Words oldest, Words old, Words recent, Words newest) {
    return vsha256su1q_u32(vsha256su0q_u32(oldest, old), recent, newest);
}

BATSKIT_INLINE void four_rounds(PackedState& state, Words sums) {
    const Words abcd = state.abcd;
    state.abcd = vsha256hq_u32(abcd, state.efgh, sums);
    state.efgh = vsha256h2q_u32(state.efgh, abcd, sums);
}

#endif

// FIPS 180-4, section 6.2.2. Each round waits for the last, so two messages take turns.
template <size_t Lanes>
BATSKIT_SHA BATSKIT_INLINE void compress(PackedState (&states)[Lanes],
                                         Words (&schedules)[Lanes][4]) {
    PackedState before[Lanes];
    std::copy_n(states, Lanes, before);
    _Pragma("GCC unroll 16") for (size_t i = 0; i < 16; ++i) {
        _Pragma("GCC unroll 2") for (size_t lane = 0; lane < Lanes; ++lane) {
            Words* const schedule = schedules[lane];
            Words& words = schedule[i % 4];
            if (i >= 4)
                words = next_words(words, schedule[(i + 1) % 4], schedule[(i + 2) % 4],
                                   schedule[(i + 3) % 4]);
            four_rounds(states[lane], add(words, load(&kRoundConstants[4 * i])));
        }
    }
    for (size_t lane = 0; lane < Lanes; ++lane) {
        auto& [first, second] = states[lane];
        const auto& [first_before, second_before] = before[lane];
        first = add(first, first_before);
        second = add(second, second_before);
    }
}

template <size_t Lanes>
BATSKIT_SHA void by_instructions(const Job& job) {
    const PaddedMessages<Lanes> messages(job);
    PackedState states[Lanes];
    Words schedules[Lanes][4];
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
        const Words tag = swap_bytes(states[lane].first_words());
        std::memcpy(job.tags[lane].data(), &tag, sizeof tag);
    }
}

}  // namespace

void one_by_instructions(const Job& job) { by_instructions<1>(job); }
void two_by_instructions(const Job& job) { by_instructions<2>(job); }

}  // namespace batskit::sha256
