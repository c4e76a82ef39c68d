// Spaces packets evenly in time. The rate may change at any moment.
#pragma once

#include <algorithm>

#include "link/datagrams.hpp"

namespace batskit {

class Pacer {
  public:
    // When the next packet may go, at `rate` bytes a second.
    double due(double rate) const { return debt_ > 0 ? paid_at_ + debt_ / rate : -kNever; }

    void spend(double bytes, double rate, double now) {
        if (rate == kNever) return void(debt_ = 0);
        debt_ = std::max(debt_ - (now - paid_at_) * rate, -kCatchUp * rate);
        // Packets that went before their turn hold up the next, but not for long.
        debt_ = std::min(debt_, std::max(kLongestDebt * rate, 2 * bytes)) + bytes;
        paid_at_ = now;
    }

  private:
    // Seconds of lost time that the pace may make up for. A node sleeps in whole milliseconds, and
    // a busy host wakes it late.
    static constexpr double kCatchUp = 0.003;

    static constexpr double kLongestDebt = 0.02;  // seconds

    double debt_ = 0, paid_at_ = -kNever;
};

}  // namespace batskit
