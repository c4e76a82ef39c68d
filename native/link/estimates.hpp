// What a node has learnt of a link: how it loses packets, and how long an answer takes.
#pragma once

#include <algorithm>
#include <cmath>

#include "io/time.hpp"

namespace batskit {

struct LossCounts {
    // The rest of a longer run is an outage, which says nothing of the link's usual loss.
    static constexpr uint64_t kLongestRun = 48;

    uint64_t packets = 0, losses = 0, runs = 0;
    uint64_t run = 0;  // the latest packets that were all lost

    void add(bool lost) {
        run = lost ? run + 1 : 0;
        if (run > kLongestRun) return;
        ++packets;
        losses += lost;
        runs += run == 1;
    }
};

// Gilbert's link, by the chance that a packet is lost after one that was delivered, or lost.
struct Gilbert {
    double after_delivery, after_loss;

    static Gilbert of(double loss, double burst) {
        if (burst < 1) return {loss, loss};
        return {std::min(loss / ((1 - loss) * burst), 1.0), 1 - 1 / burst};
    }

    double loss() const { return after_delivery / (after_delivery + 1 - after_loss); }
    double burst() const { return 1 / (1 - after_loss); }

    // As one of `depth` batches sees it.
    Gilbert interleaved(uint32_t depth) const {
        const double memory = std::pow(after_loss - after_delivery, depth);
        return {loss() * (1 - memory), loss() * (1 - memory) + memory};
    }
};

// Follows a link through the fates of its packets. A long history gives the estimate, and a short
// one shows when the link has changed, whereupon the long one starts again from it.
class LossEstimate {
  public:
    void add(const LossCounts& fresh) {
        steady_.add(fresh, kSteadyPackets);
        recent_.add(fresh, kRecentPackets);
        const double loss = steady_.losses / std::max(steady_.packets, 1.0);
        const double expected = loss * recent_.packets;
        // Runs of mean length b make the count of losses vary 2b - 1 times as much.
        const double spread = 2 * (steady_.losses + 1) / (steady_.runs + 1) - 1;
        const double deviation = std::sqrt(spread * (expected * (1 - loss) + 0.5));
        const double change = recent_.losses - expected;
        if (change > kRise * deviation || change < -kFall * deviation) steady_ = recent_;
    }

    bool has_evidence() const { return steady_.packets >= kFewestPackets; }
    Gilbert measured() const { return with_margin(0); }
    Gilbert cautious() const { return with_margin(1); }

  private:
    static constexpr double kSteadyPackets = 20'000, kRecentPackets = 150, kFewestPackets = 40;
    // In standard deviations. Missing a rise loses data, and missing a fall only wastes repair.
    static constexpr double kRise = 2.5, kFall = 2.5;
    static constexpr double kMostAfterLoss = 0.98;

    struct History {
        double packets = 0, losses = 0, runs = 0;

        void add(const LossCounts& fresh, double memory) {
            const double kept = std::exp(-double(fresh.packets) / memory);
            packets = packets * kept + double(fresh.packets);
            losses = losses * kept + double(fresh.losses);
            runs = runs * kept + double(fresh.runs);
        }
    };

    // Each count is raised by `margin` standard deviations, and by an event that may be to come.
    Gilbert with_margin(double margin) const {
        const double continued = std::max(steady_.losses - steady_.runs, 0.0);
        const double begins = steady_.runs + margin * (1 + std::sqrt(steady_.runs));
        const double goes_on = continued + margin * (0.3 + std::sqrt(continued));
        return {std::min(begins / (steady_.packets - steady_.losses + 1), 1.0),
                std::min(goes_on / (steady_.losses + 2 * margin + 1e-9), kMostAfterLoss)};
    }

    History steady_, recent_;
};

// The smoothed round trip and its variation, by RFC 6298.
class RoundTrip {
  public:
    void add(Seconds sample) {
        if (!known_) smoothed_ = sample, variation_ = sample / 2;
        known_ = true;
        variation_ += (std::chrono::abs(smoothed_ - sample) - variation_) / 4;
        smoothed_ += (sample - smoothed_) / 8;
    }

    bool known() const { return known_; }
    Seconds smoothed() const { return smoothed_; }
    Seconds measured() const { return known_ ? smoothed_ : kNoTime; }
    // An answer that has taken so long is unlikely to come. RFC 9002 adds the timer's granularity.
    Seconds timeout() const { return smoothed_ + std::max(4 * variation_, kGranularity); }

  private:
    static constexpr Seconds kGranularity = 1ms;

    bool known_ = false;
    Seconds smoothed_ = 333ms, variation_ = smoothed_ / 2;  // RFC 9002's guess
};

}  // namespace batskit
