// How many reports a sender asks for, as QUIC's ACK frequency does.
//
// They are a small share of the bytes that they speak of, and no more than their way carries.
#pragma once

#include <algorithm>

#include "io/time.hpp"

namespace batskit {

// Reports take a thirtieth of the data's rate, as TCP's acknowledgements do.
constexpr double kDataPerReport = 30;

class ReportBudget {
  public:
    // `clock` is the reporter's, in milliseconds.
    void note_report(size_t bytes, uint16_t clock, Seconds round_trip, Instant now) {
        bytes_ += (double(bytes) - bytes_) / kSizeMemory;
        const uint16_t transit = uint16_t(ticks_of(now, 1ms) - clock);
        if (period_began_ == kLongAgo) first_transit_ = transit, period_began_ = now;
        const Seconds relative = int16_t(transit - first_transit_) * 1ms;
        period_transit_ = std::min(period_transit_, relative);
        least_transit_ = std::min(least_transit_, relative);
        waited_ = relative > least_transit_ + kClockError ? relative - least_transit_ : kNoTime;
        ++period_reports_;
        const Seconds period = now - period_began_;
        if (period < std::max(round_trip, kShortestPeriod)) return;

        // If even the quickest report has waited, they are sent faster than they arrive.
        least_transit_ = std::min(least_transit_ + kDrift * period, period_transit_);
        if (period_transit_ > least_transit_ + kQueue)
            crowded_gap_ =
                std::min(kBackoff * std::max(period / period_reports_, crowded_gap_), round_trip);
        else
            crowded_gap_ = crowded_gap_ > kClosest ? kRecovery * crowded_gap_ : kNoTime;
        period_began_ = now;
        period_transit_ = kForever;
        period_reports_ = 0;
    }

    Seconds waited() const { return waited_; }  // the latest report, in a queue on its way
    bool is_crowded() const { return crowded_gap_ > kNoTime; }

    Seconds least_gap(Seconds round_trip) const {
        return std::max(std::clamp(round_trip / kReportsPerTrip, kClosest, kLongGap), crowded_gap_);
    }

    // The pause after which frames are reported although they are too few to have earned it.
    Seconds most_delay(Seconds round_trip, double rate) const {
        const Seconds earning(kDataPerReport * bytes_ / rate);
        return std::max(least_gap(round_trip),
                        std::min({earning, kMostTrips * round_trip, kLongestDelay}));
    }

  private:
    // More reports would not make a top-up much sooner.
    static constexpr double kReportsPerTrip = 8;
    static constexpr Seconds kClosest = 2ms, kLongGap = 10ms;
    // A sender that has had little to send knows only a low rate, and must not wait by that.
    static constexpr double kMostTrips = 4;
    static constexpr Seconds kLongestDelay = 4s;
    static constexpr Seconds kShortestPeriod = 100ms, kQueue = 10ms;  // longer than a host's pauses
    static constexpr Seconds kClockError = 3ms;
    static constexpr double kDrift = 1e-3;  // of two clocks, at the most
    static constexpr double kBackoff = 1.25, kRecovery = 0.9, kSizeMemory = 16;

    double bytes_ = 64;  // of a report, with IP and UDP
    uint16_t first_transit_ = 0;
    Seconds least_transit_ = kForever, period_transit_ = kForever, waited_{}, crowded_gap_{};
    Instant period_began_ = kLongAgo;
    double period_reports_ = 0;
};

}  // namespace batskit
