// Lengths of time, and moments on the steady clock. Nothing here reads a clock.
#pragma once

#include <chrono>
#include <cstdint>
#include <limits>

namespace batskit {

using namespace std::chrono_literals;

using Seconds = std::chrono::duration<double>;
using Instant = std::chrono::time_point<std::chrono::steady_clock, Seconds>;

constexpr double kUnlimited = std::numeric_limits<double>::infinity();
constexpr Seconds kNoTime{0}, kForever{kUnlimited};
constexpr Instant kNever{kForever}, kLongAgo{-kForever};

// A moment as a field on the wire counts it.
inline uint64_t ticks_of(Instant moment, Seconds tick) {
    return uint64_t(moment.time_since_epoch() / tick);
}

}  // namespace batskit
