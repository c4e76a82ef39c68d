// A policer drops what exceeds its rate without a queue, so its loss looks like chance. It shows
// itself in that frames which are sent slowly are spared.
#pragma once

#include <cmath>
#include <cstdint>

namespace batskit {

class PolicerWatch {
  public:
    void note_fate(bool was_slow, bool arrived) {
        Counts& counts = was_slow ? slow_ : fast_;
        counts.sent += 1;
        counts.lost += !arrived;
        runs_ += !arrived && latest_arrived_;
        latest_arrived_ = arrived;
    }

    // `arrived` is the round's bytes a second, or 0 if it did not try the link's whole rate.
    void end_round(double arrived, bool queue_stood) {
        // Its bucket runs out within a round, so there is no mean to keep from before that.
        const bool is_fresh = delivered_ == 0 || has_dropped_to(arrived);
        if (arrived > 0) delivered_ += (arrived - delivered_) * (is_fresh ? 1 : kLatestWeight);
        has_queued_ |= queue_stood;
        if (slow_.sent < kFewestFrames) return;
        // It takes much evidence to believe in one, and only some to go on doing so.
        is_policed_ = !has_queued_ && fast_.sent >= kFewestFrames &&
                      are_the_slow_spared(is_policed_ ? 0 : kSignificance);
        slow_ = fast_ = {};
        runs_ = 0;
        has_queued_ = false;
    }

    // For rounds that have lost most of their frames, and delivered far less than those before.
    void note_empty_bucket(double arrived) {
        delivered_ = arrived;
        is_policed_ = true;
    }

    bool has_dropped_to(double arrived) const {
        return is_policed_ && arrived < kDrop * delivered_;
    }
    bool is_policed() const { return is_policed_; }
    double delivered() const { return delivered_; }  // bytes a second, of late

  private:
    struct Counts {
        double sent = 0, lost = 0;
    };

    static constexpr double kFewestFrames = 32, kSignificance = 3;  // standard deviations
    static constexpr double kLatestWeight = 0.25, kDrop = 2.0 / 3;

    // Runs of mean length b make the count of losses vary 2b - 1 times as much.
    bool are_the_slow_spared(double deviations) const {
        const double lost = slow_.lost + fast_.lost, share = lost / (slow_.sent + fast_.sent);
        const double spread = 2 * (lost + 1) / (runs_ + 1) - 1;
        const double variance = spread * share * (1 - share) * (1 / slow_.sent + 1 / fast_.sent);
        return fast_.lost / fast_.sent - slow_.lost / slow_.sent > deviations * std::sqrt(variance);
    }

    Counts slow_, fast_;
    double runs_ = 0, delivered_ = 0;
    bool is_policed_ = false, latest_arrived_ = true, has_queued_ = false;
};

}  // namespace batskit
