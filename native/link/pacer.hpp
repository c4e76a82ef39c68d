// Spaces packets evenly in time. The rate may change at any moment.
#pragma once

#include <algorithm>

#include "link/datagrams.hpp"

namespace batskit {

class Pacer {
  public:
    // When the next packet may go, at `rate` bytes a second.
    double due(double rate) const {
        if (debt_ <= 0) return -kNever;
        return paid_at_ + std::max(debt_ / rate, rate > kFast ? kBurstSeconds : 0);
    }

    void spend(double bytes, double rate, double now) {
        if (rate == kNever) return void(debt_ = 0);
        debt_ = std::max(debt_ - (now - paid_at_) * rate,
                         -std::max(kCatchUp * rate, kSavedPackets * bytes));
        // Packets that went before their turn hold up the next, but not for long.
        debt_ = std::min(debt_, std::max(kLongestDebt * rate, 2 * bytes)) + bytes;
        paid_at_ = now;
    }

  private:
    // Seconds of lost time that the pace may make up for. A node sleeps in whole milliseconds, and
    // a busy host wakes it late.
    static constexpr double kCatchUp = 0.003;
    static constexpr double kSavedPackets =
        2;  // at any rate, so that repair can follow a sparse stream

    // Above so many bytes a second, packets leave in bursts of these seconds, like BBR's send
    // quantum. A burst costs the hosts hardly more than one packet does.
    static constexpr double kFast = 25e6, kBurstSeconds = 0.002;
    static constexpr double kLongestDebt = 0.02;  // seconds

    double debt_ = 0, paid_at_ = -kNever;
};

}  // namespace batskit
