// The numbers that a stranger must not guess, such as ids and challenges.
#pragma once

#include <functional>

#include "random.hpp"

namespace batskit {

// On real links they come from the system's generator. A simulation must be repeatable.
using Chance = std::function<uint64_t()>;

inline Chance seeded(uint64_t seed) {
    return [random = Random(seed)]() mutable { return random.next(); };
}

}  // namespace batskit
