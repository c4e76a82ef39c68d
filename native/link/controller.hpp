// Finds the rate of one link, on which random loss is normal.
//
// It is BBR: N. Cardwell et al., "BBR Congestion Control", draft-cardwell-iccrg-bbr-congestion-
// control-00, whose sections the constants cite. One thing differs. BBR measures what arrives, so
// a link that loses a fifth cancels its probe of a quarter more. Here lost bytes count as carried,
// up to the share that the link loses while it is known not to be overloaded.
#pragma once

#include <array>
#include <deque>

#include "io/time.hpp"
#include "link/policer.hpp"

namespace batskit {

class Controller {
  public:
    enum class Phase {
        kStartup,    // multiplies the rate until the link carries no more
        kDrain,      // empties the queue that this made
        kCruise,     // sends at the rate found
        kProbeUp,    // tries a quarter more
        kProbeDown,  // empties the queue again, and measures the random loss
        kProbeRtt,   // holds back, to see the round trip without a queue
    };

    // What a sent frame remembers, until its fate is known.
    struct Departure {
        Instant time;
        uint32_t bytes;
        bool after_idling;  // the sender had had nothing to send
        bool below_rate;    // so if it is lost, that is by chance
    };

    // A frame is not `paced` if it could not wait for its turn.
    Departure note_sent(uint32_t bytes, bool paced, Instant now);
    void note_idle() { idle_ = true; }
    void note_fate(const Departure& frame, bool arrived);
    // After the fates that one report gave. Its newest frame left at `sent_at`, and the report
    // would have been here at `answered_at` if it had been sent at once.
    void note_report(Instant sent_at, Instant answered_at, Instant now);
    // For frames whose fate will never be known.
    void forget(const Departure& frame) { in_flight_ -= frame.bytes; }

    // For a link that has become another.
    void restart() {
        const double in_flight = in_flight_;
        *this = Controller();
        in_flight_ = in_flight;
    }

    // Where a report can place a frame only to within several, rounds are so many times as long.
    double coarseness = 1;

    double longest_frame = 1500;  // bytes
    double mean_run = 1;          // of lost frames
    Seconds report_wait{};        // of the latest, in a queue on the way back
    Seconds report_delay{};       // for which the reporter has been told that it may wait

    Seconds least_round_trip() const {
        return min_round_trip_ < kForever ? min_round_trip_ : kNoTime;
    }
    bool has_rate() const { return rate() > 0; }
    bool has_found_limit() const { return phase_ != Phase::kStartup; }
    double rate() const;  // bytes a second that the link carries, the randomly lost included
    double likely_rate() const { return queue_stood_ ? std::min(rate(), pace()) : pace(); }
    double pace() const;  // at which to send now
    bool window_is_open(double spare_frames) const {
        return in_flight_ < window() + spare_frames * frame_bytes_;
    }
    double random_loss() const;
    bool is_busy() const { return is_busy_ && !idle_; }
    double busy_share() const { return busy_share_; }  // of the latest rounds

  private:
    // The totals at one report.
    struct Mark {
        Instant sent_at, answered_at;
        double frames = 0, bytes = 0, arrived = 0, idlings = 0, slow = 0;
    };

    void take_sample(bool queue_stands);
    double carried_since(const Mark& first) const;  // bytes, the randomly lost included
    double loss_in_round() const;
    bool has_lost_most_since(const Mark& first) const;
    void note_round_trip(Seconds sample, Instant now);
    void end_round(Instant now);
    void yield_to_overflow();
    void watch_for_a_policer(bool was_tried, Instant now);
    void enter(Phase phase, Instant now);
    bool spans_a_round(const Mark& first, double share_of_trip) const;
    double path_bytes() const { return rate() * min_round_trip_.count(); }
    bool is_drained() const;
    double first_window() const;
    double window() const;
    double gain() const;

    Phase phase_ = Phase::kStartup, before_probing_rtt_ = Phase::kStartup;
    uint32_t rounds_in_phase_ = 0;
    Instant phase_began_;

    Mark totals_, round_began_;
    std::deque<Mark> marks_;
    std::array<double, 10> best_of_rounds_{};  // the newest first; BtlBwFilterLen, 4.1.1.3
    bool round_was_busy_ = false, is_busy_ = false, limit_is_doubtful_ = false;
    double busy_share_ = 0;
    double startup_loss_ = 0;  // of its last round
    double rate_before_ = 0;   // at the last growth in the startup, or before the last probe

    Seconds min_round_trip_ = kForever, probed_round_trip_ = kForever, round_min_trip_ = kForever;
    Instant min_seen_at_;
    Seconds longest_pause_{};   // between two reports of late, while frames were under way
    bool queue_stood_ = false;  // throughout the last round

    PolicerWatch policer_;
    double collapsed_frames_ = 0;
    double window_gain_ = 2;
    double in_flight_ = 0, frame_bytes_ = 1500;
    double sent_below_rate_ = 0, lost_by_chance_ = 0;
    bool idle_ = false;
};

}  // namespace batskit
