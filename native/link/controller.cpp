#include "link/controller.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace batskit {
namespace {

constexpr double kStartupGain = 2.89;               // BBRHighGain, 4.3.2.1
constexpr double kUpGain = 1.25, kDownGain = 0.75;  // 4.3.4.1
constexpr uint32_t kCruisingRounds = 6;             // 4.3.4.1
constexpr double kWindowGain = 2;                   // 4.3.4.3
constexpr double kGrowth = 1.25;                    // that keeps the startup going, 4.3.2.2
constexpr uint32_t kRoundsWithoutGrowth = 3;        // 4.3.2.2
constexpr uint32_t kRoundsWithAQueue = 1;
constexpr uint32_t kMostDrainingRounds = 3;  // beside another flow, the queue never empties
constexpr double kFewestFrames = 4;          // BBRMinPipeCwnd, 4.2.3.3
constexpr Seconds kRoundTripMemory = 10s, kProbeRttTime = 200ms;  // 4.3.5
constexpr double kProbeRttGain = 0.5;  // of the window, in the draft's later versions
constexpr double kFirstFrames = 32;    // quiche's and Chromium's first window

// A round is a round trip, but on a short link that holds too few frames to tell its rate from
// its luck. So it also has this many frames, unless they take this long.
constexpr double kRoundFrames = 48;
constexpr Seconds kLongRound = 500ms;
// Busy hosts pause for about so long. A round outlasts that, and the window covers it.
constexpr Seconds kHostPause = 8ms;
// It also covers the pauses that reports have been seen to make, as `extra_acked` does in the
// draft's later versions, and for as long as there.
constexpr Seconds kLongestPause = 100ms;
constexpr double kReportsAwaited = 3;  // so that the loss of one or two stalls nothing
// After an overflow the window shrinks as CUBIC's does (RFC 9438, 4.6), and regains this share of
// what the link holds in each round. An overflow is so many standard deviations of loss.
constexpr double kBackoff = 0.7, kRecovery = 0.02, kSignificance = 2;
// A window that is only a multiple of the rate shrinks with it, until a rival has the whole link.
// So as in TCP Vegas it also has some frames of its own, unless they take too long.
// It has more on a link that loses in runs, since no report comes while one lasts.
constexpr double kReservedFrames = 20, kRunsCovered = 6;
constexpr Seconds kLongestReserve = 50ms;
// Shares of what a link has delivered: one that no policer drops, and one that keeps its bucket
// empty. A round that falls under the last of them, in two ways, has emptied it.
constexpr double kSafeShare = 0.9, kPolicedGain = 1.05, kCollapse = 1.0 / 3;
constexpr double kFramesOfACollapse = 128;  // more than any run of losses by chance
constexpr double kLossMemory = 500;         // frames, which give a loss of 0.2 to within a tenth

}  // namespace

Controller::Departure Controller::note_sent(uint32_t bytes, bool paced, Instant now) {
    in_flight_ += bytes;
    frame_bytes_ = std::min(frame_bytes_ + (bytes - frame_bytes_) / kRoundFrames,
                            std::max<double>(longest_frame, bytes));
    // Coarse reports blame a frame for its neighbours' losses, so those must not overflow either.
    const bool is_telling = coarseness == 1 || (phase_ != Phase::kDrain && window_is_open(0));
    const bool below_rate =
        paced && is_telling && (gain() < 1 || (has_found_limit() && idle_ && !is_busy_));
    return {now, bytes, std::exchange(idle_, false), below_rate};
}

void Controller::note_fate(const Departure& frame, bool arrived) {
    in_flight_ -= frame.bytes;
    totals_.frames += 1;
    totals_.bytes += frame.bytes;
    totals_.arrived += arrived ? frame.bytes : 0;
    totals_.idlings += frame.after_idling;
    totals_.slow += frame.below_rate;
    policer_.note_fate(frame.below_rate, arrived);
    if (!frame.below_rate) return;
    sent_below_rate_ = sent_below_rate_ * (1 - 1 / kLossMemory) + 1;
    lost_by_chance_ = lost_by_chance_ * (1 - 1 / kLossMemory) + !arrived;
}

void Controller::note_report(Instant sent_at, Instant answered_at, Instant now) {
    if (!marks_.empty() && totals_.idlings == marks_.back().idlings)
        longest_pause_ = std::max(longest_pause_, answered_at - totals_.answered_at);
    totals_.sent_at = sent_at;
    totals_.answered_at = answered_at;
    if (marks_.empty()) round_began_ = totals_;
    note_round_trip(std::max<Seconds>(answered_at - sent_at, 1us), now);
    take_sample(queue_stood_);
    if (sent_at >= round_began_.answered_at && spans_a_round(round_began_, 1)) end_round(now);

    if (phase_ == Phase::kDrain && is_drained()) enter(Phase::kProbeDown, now);
    if (phase_ == Phase::kProbeRtt && rounds_in_phase_ > 1 && now > phase_began_ + kProbeRttTime) {
        min_round_trip_ = probed_round_trip_;
        min_seen_at_ = now;
        enter(before_probing_rtt_ == Phase::kStartup ? Phase::kStartup : Phase::kCruise, now);
    }
}

void Controller::note_round_trip(Seconds sample, Instant now) {
    round_min_trip_ = std::min(round_min_trip_, sample);
    probed_round_trip_ = std::min(probed_round_trip_, sample);
    min_round_trip_ = std::min(min_round_trip_, sample);
    if (marks_.empty()) min_seen_at_ = now;
    if (now > min_seen_at_ + kRoundTripMemory && phase_ != Phase::kProbeRtt) {
        before_probing_rtt_ = phase_;
        probed_round_trip_ = sample;
        enter(Phase::kProbeRtt, now);
    }
}

bool Controller::spans_a_round(const Mark& first, double share_of_trip) const {
    const Seconds seconds = totals_.answered_at - first.answered_at;
    const double frames = totals_.frames - first.frames;
    return seconds >= std::max(share_of_trip * min_round_trip_, kHostPause) &&
           (frames >= share_of_trip * kRoundFrames * coarseness || seconds >= kLongRound);
}

// The rate since the latest report that is a round old. The startup goes by a quarter of that, to
// grow sooner. As in draft-cheng-iccrg-delivery-rate-estimation, the slower of sending and
// answering counts, since reports may come in a bunch.
void Controller::take_sample(bool queue_stands) {
    const double share = phase_ == Phase::kStartup ? 0.25 : 1;
    marks_.push_back(totals_);
    while (marks_.size() > 1 && spans_a_round(marks_[1], share)) marks_.pop_front();
    const Mark& first = marks_.front();
    if (!spans_a_round(first, share)) return;

    const Seconds seconds =
        std::max(totals_.sent_at - first.sent_at, totals_.answered_at - first.answered_at);
    const double carried = carried_since(first);
    // A sender with too little to send sees only that the link carries at least that much, unless
    // it fills a queue or loses most of it.
    const bool was_held_back = totals_.idlings == first.idlings || queue_stands;
    is_busy_ = was_held_back || has_lost_most_since(first);
    // Chance often takes most of the few frames of a startup's sample, so that counts by the round.
    round_was_busy_ |= was_held_back;
    best_of_rounds_[0] = std::max(best_of_rounds_[0], carried / seconds.count());
}

double Controller::carried_since(const Mark& first) const {
    const double arrived = totals_.arrived - first.arrived;
    return std::min(totals_.bytes - first.bytes, arrived / (1 - random_loss()));
}

double Controller::loss_in_round() const {
    const double bytes = totals_.bytes - round_began_.bytes;
    return 1 - (totals_.arrived - round_began_.arrived) / std::max(bytes, 1.0);
}

bool Controller::has_lost_most_since(const Mark& first) const {
    return 2 * carried_since(first) < totals_.bytes - first.bytes;
}

void Controller::watch_for_a_policer(bool was_tried, Instant now) {
    const double bytes = totals_.arrived - round_began_.arrived;
    const double arrived = bytes / (totals_.answered_at - round_began_.answered_at).count();
    const bool has_collapsed =
        bytes < kCollapse * (totals_.bytes - round_began_.bytes) && arrived < kCollapse * rate();
    collapsed_frames_ =
        has_collapsed ? collapsed_frames_ + totals_.frames - round_began_.frames : 0;
    const bool was_policed = policer_.is_policed() && !policer_.has_dropped_to(arrived);
    policer_.end_round(was_tried ? arrived : 0, queue_stood_);
    if (phase_ == Phase::kStartup && !queue_stood_ && collapsed_frames_ >= kFramesOfACollapse) {
        policer_.note_empty_bucket(arrived);
        enter(Phase::kDrain, now);
    }
    if (was_policed || !was_tried || !policer_.is_policed()) return;
    // What was measured so far was the bucket's, or the policer's own loss.
    best_of_rounds_.fill(0);
    sent_below_rate_ = lost_by_chance_ = 0;
}

void Controller::end_round(Instant now) {
    // The shortest round trip may be that of a short frame, so a queue is over two long ones.
    Seconds slack =
        std::max(Seconds(2 * frame_bytes_ / std::max(rate(), 1.0)), min_round_trip_ / 16);
    // A sender with time to spare would take its own rate for the link's, so it must be surer.
    const bool has_idled = totals_.idlings > round_began_.idlings;
    if (has_idled) slack += kHostPause;
    queue_stood_ = std::exchange(round_min_trip_, kForever) > min_round_trip_ + slack;
    if (!queue_stood_) min_seen_at_ = now;
    longest_pause_ *= 1 - 1.0 / double(best_of_rounds_.size());
    yield_to_overflow();
    const bool was_busy =
        std::exchange(round_was_busy_, false) || has_lost_most_since(round_began_);
    const bool was_tried = was_busy && totals_.slow == round_began_.slow;
    watch_for_a_policer(was_tried, now);
    const double loss = loss_in_round();
    round_began_ = totals_;
    busy_share_ += (was_busy - busy_share_) / double(best_of_rounds_.size());
    const double found = rate();
    if (was_busy && best_of_rounds_[0] > 0) {
        std::rotate(best_of_rounds_.rbegin(), best_of_rounds_.rbegin() + 1, best_of_rounds_.rend());
        best_of_rounds_[0] = 0;
    }
    // The startup ends only after busy rounds in a row, since chance makes a few seem busy.
    rounds_in_phase_ = was_busy || phase_ != Phase::kStartup ? rounds_in_phase_ + 1 : 0;

    // The limit that a sender found while it had time to spare may be only its own rate, which
    // probes would take minutes to outgrow. So it starts over once it has more to send, or at once
    // if it stopped for losing most, unless slowing down has ended most of that loss.
    if (phase_ == Phase::kStartup) limit_is_doubtful_ = has_idled, startup_loss_ = loss;
    const bool is_time = phase_ != Phase::kStartup && (!has_idled || 2 * startup_loss_ > 1);
    if (limit_is_doubtful_ && is_time && !queue_stood_ && 2 * random_loss() >= startup_loss_) {
        limit_is_doubtful_ = false;
        policer_ = {};
        rate_before_ = 0;
        enter(Phase::kStartup, now);
    }

    switch (phase_) {
        case Phase::kStartup:
            if (found >= kGrowth * rate_before_) rate_before_ = found, rounds_in_phase_ = 0;
            // A standing queue is evidence enough, as in HyStart++ (RFC 9406).
            if (rounds_in_phase_ >= (queue_stood_ ? kRoundsWithAQueue : kRoundsWithoutGrowth))
                enter(Phase::kDrain, now);
            break;
        case Phase::kDrain:
            if (rounds_in_phase_ >= kMostDrainingRounds) enter(Phase::kCruise, now);
            break;
        case Phase::kCruise:
            // A probe that found half of what it tried is repeated at once.
            if (rounds_in_phase_ >= kCruisingRounds || found > rate_before_ * (1 + kUpGain) / 2) {
                rate_before_ = found;
                enter(Phase::kProbeUp, now);
            }
            break;
        case Phase::kProbeUp:
            enter(Phase::kProbeDown, now);
            break;
        case Phase::kProbeDown:
            if (is_drained() || rounds_in_phase_ >= kMostDrainingRounds) enter(Phase::kCruise, now);
            break;
        case Phase::kProbeRtt:
            break;
    }
}

// More loss than chance explains, behind a standing queue, is an overflow. A flow that takes loss
// for congestion then backs off, and would be starved unless this one did too. The window never
// falls below what the link itself holds, so a sender that is alone loses nothing by it.
void Controller::yield_to_overflow() {
    const double frames = totals_.frames - round_began_.frames;
    const double lost = frames * loss_in_round();
    const double expected = frames * random_loss();
    if (queue_stood_ && lost > expected + kSignificance * std::sqrt(expected) + 0.5)
        window_gain_ = std::max(window_gain_ * kBackoff, 1.0);
    else
        window_gain_ = std::min(window_gain_ + kRecovery, kWindowGain);
}

bool Controller::is_drained() const {
    return in_flight_ <= path_bytes() + rate() * (report_delay + report_wait).count() +
                             kFewestFrames * frame_bytes_;
}

void Controller::enter(Phase phase, Instant now) {
    phase_ = phase;
    phase_began_ = now;
    rounds_in_phase_ = 0;
}

// Behind a policer the best rates are those of its bucket, which do not last.
double Controller::rate() const {
    if (policer_.is_policed()) return kPolicedGain * policer_.delivered() / (1 - random_loss());
    return *std::max_element(best_of_rounds_.begin(), best_of_rounds_.end());
}

// Too high a figure raises the rate, and the overflow then confirms it. So it starts from some
// frames that arrived: one, or a round of them where the reports are coarse.
double Controller::random_loss() const {
    return lost_by_chance_ / (sent_below_rate_ + (coarseness == 1 ? 1 : kRoundFrames));
}

double Controller::gain() const {
    switch (phase_) {
        case Phase::kStartup:
            return kStartupGain;
        case Phase::kDrain:
            return 1 / kWindowGain;  // 4.3.3, in the draft's later versions
        case Phase::kProbeUp:
            return kUpGain;
        case Phase::kProbeDown:
        case Phase::kProbeRtt:
            return kDownGain;
        case Phase::kCruise:
            break;
    }
    return 1;
}

double Controller::pace() const {
    // Loss is known to be chance only at a pace that the link has delivered.
    const bool measures_loss = gain() < 1 && !queue_stood_ && policer_.delivered() > 0;
    if (has_found_limit() && has_rate())
        return std::min(gain() * rate(),
                        measures_loss ? kSafeShare * policer_.delivered() : kUnlimited);
    return has_rate() ? kStartupGain * std::max(rate(), first_window() / min_round_trip_.count())
                      : kUnlimited;  // 4.2.1
}

double Controller::first_window() const { return kFirstFrames * longest_frame; }

double Controller::window() const {
    if (!has_rate()) return first_window();
    const bool is_untried = phase_ == Phase::kStartup && !queue_stood_;
    const double floor = is_untried ? first_window() : kFewestFrames * frame_bytes_;
    const double unreported = rate() * report_delay.count();
    if (phase_ == Phase::kProbeRtt)
        return std::max(kProbeRttGain * path_bytes(), floor) + unreported;
    const double gain = phase_ == Phase::kStartup ? kStartupGain : window_gain_;
    const double pause = std::max(std::clamp(longest_pause_, kHostPause, kLongestPause),
                                  kReportsAwaited * report_delay)
                             .count();
    const double waiting = gain * rate() * report_wait.count();
    const double reserve =
        std::min((kReservedFrames + kRunsCovered * (mean_run - 1)) * frame_bytes_,
                 rate() * kLongestReserve.count());
    return std::max(gain * path_bytes() + std::max(rate() * pause, reserve) + waiting, floor);
}

}  // namespace batskit
