// Spaces packets evenly in time. The rate may change at any moment.
#pragma once

#include <algorithm>

#include "io/time.hpp"

namespace batskit {

class Pacer {
  public:
    // When the next packet may go, at `rate` bytes a second.
    Instant due(double rate) const {
        if (debt_ <= 0) return kLongAgo;
        return paid_at_ + std::max(Seconds(debt_ / rate), rate > kFast ? kBurst : kNoTime);
    }

    void spend(double bytes, double rate, Instant now) {
        if (rate == kUnlimited) return void(debt_ = 0);
        debt_ = std::max(debt_ - (now - paid_at_).count() * rate,
                         -std::max(kCatchUp.count() * rate, kSavedPackets * bytes));
        // Packets that went before their turn hold up the next, but not for long.
        debt_ = std::min(debt_, std::max(kLongestDebt.count() * rate, 2 * bytes)) + bytes;
        paid_at_ = now;
    }

  private:
    // Lost time that the pace may make up for. A node sleeps in whole milliseconds, and
    // a busy host wakes it late.
    static constexpr Seconds kCatchUp = 3ms;
    static constexpr double kSavedPackets = 2;  // so that repair can follow a sparse stream

    // Above so many bytes a second, packets leave in bursts of this length, like BBR's send
    // quantum. A burst costs the hosts hardly more than one packet does.
    static constexpr double kFast = 25e6;
    static constexpr Seconds kBurst = 2ms, kLongestDebt = 20ms;

    double debt_ = 0;
    Instant paid_at_ = kLongAgo;
};

}  // namespace batskit
