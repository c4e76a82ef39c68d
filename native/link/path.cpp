#include "link/path.hpp"

namespace batskit {
namespace {

// Where data serves as a probe, each gap is this much longer than the last, up to a limit.
constexpr double kProbeBackoff = 1.25;
constexpr Seconds kLongestBackoff = 1s;
// A probe is short, and a link that loses in runs may take dozens. So the gap between two is this
// share of the time that an answer has been awaited. The longest bounds the wait after an outage.
constexpr double kProbeGapShare = 1.0 / 24, kProbeShareOfRate = 0.1;
constexpr Seconds kShortestProbeGap = 1ms, kLongestProbeGap = 250ms;
constexpr double kCoarsenessOfCounts = 4;
constexpr size_t kMostOutstanding = 30'000;  // frames, which a number's lowest 16 bits tell apart
// A link is no slower than this, nor than lets a hello and its welcome cross in a round trip.
constexpr double kSlowestRate = 1000, kCallBytes = 120;
constexpr size_t kUsualMtu = 1500;
constexpr double kKeptForChallenges = 2000;  // bytes of the credit, which will lift its limit

}  // namespace

Instant Path::allowed_at() const {
    const bool has_way = peer.address.length > 0 && may_send(has_reports_ ? kKeptForChallenges : 1);
    return has_way ? cap_.due(options_.cap) : kNever;
}

Instant Path::paced_at() const { return std::max(allowed_at(), pacer_.due(controller_.pace())); }

Instant Path::ready_at(double spare_frames) const {
    if (controller_.window_is_open(spare_frames) && sent_.size() < kMostOutstanding)
        return paced_at();
    return has_reports_ ? kNever : probe_at();
}

Seconds Path::silence(Instant now) const {
    return std::max(now - awaited_since - answer_time_.measured() - expected_delay(), kNoTime);
}

// Beyond the round trip: the time for which the reporter may wait, and that which a frame may take
// that is longer than any whose round trip was measured.
Seconds Path::expected_delay() const {
    const double untimed = double(longest_sent_ - std::min(longest_sent_, longest_answered_));
    const double slowest =
        std::max({kSlowestRate, kCallBytes / round_trip_.smoothed().count(), rate()});
    const Seconds sending(has_reports_ ? untimed / slowest : 0);
    if (!budget || expects_prompt_report) return sending;
    return sending + report_delay();
}

Seconds Path::report_delay() const {
    return budget->most_delay(round_trip_.smoothed(), std::max(rate(), kSlowestRate));
}

ReportTerms Path::terms() const {
    const Seconds round_trip = controller_.least_round_trip();
    return {uint16_t(sent_.size()), round_trip_code,
            code_for_seconds(budget->least_gap(round_trip)), code_for_seconds(report_delay())};
}

// If the last frames or their reports are lost, nothing else would show it.
Instant Path::probe_at(Seconds poll_gap) const {
    if (has_reports_ && mtu.wants_a_short_packet()) return std::max(sent_at_, allowed_at());
    const Seconds timeout = this->timeout();
    if (sent_.empty()) return std::max(sent_at_ + std::max(poll_gap, timeout), allowed_at());
    Seconds gap =
        std::min(timeout * std::pow(kProbeBackoff, probes_), std::max(kLongestBackoff, timeout));
    if (has_reports_ && (probes_ > 0 || !controller_.window_is_open(0))) {
        const Seconds awaited = std::max(sent_at_ - awaited_since, timeout);
        gap = std::clamp(kProbeGapShare * awaited, kShortestProbeGap, kLongestProbeGap);
        if (controller_.window_is_open(0))
            gap = std::max(gap, std::min(timeout / 2, kLongestProbeGap));
        // With a full window, reports are overdue only when the next should have come.
        if (probes_ == 0)
            gap = std::max(gap, awaited_since + (timeout + expected_delay()) / 2 - sent_at_);
        const double share = kProbeShareOfRate * std::min(controller_.likely_rate(), options_.cap);
        // A probe takes no longer to send than its round trip.
        const double bytes = double(ip_bytes(Frame::kOverhead));
        gap = std::max(gap, rate() > 0 ? Seconds(bytes / share)
                                       : std::min(round_trip_.smoothed(), kLongestProbeGap));
        if (budget && budget->is_crowded()) gap = std::max(gap, budget->least_gap(kNoTime));
    }
    return std::max(sent_at_ + gap, allowed_at());
}

void Path::begin(bool has_reports, bool keeps_numbers, Instant now) {
    has_reports_ = has_reports;
    while (!sent_.empty()) settle(sent_.pop(), Fate::kUnknown, now);
    if (!keeps_numbers) sent_ = SentFrames();
    reported_end_ = unplaced_arrivals_ = probes_ = 0;
}

void Path::forget_rate() {
    controller_.restart();
    round_trip_ = answer_time_ = RoundTrip();
    longest_sent_ = longest_answered_ = 0;
}

// A first measure, before any report has come.
void Path::guess_round_trip(Seconds seconds) {
    if (answer_time_.known()) return;
    round_trip_.add(seconds);
    answer_time_.add(seconds);
    round_trip_code = code_for_seconds(seconds);
}

void Path::note_idle(Instant now) {
    if (ready_at() <= now) controller_.note_idle();
}

void Path::spend(size_t bytes, Instant now) {
    credit -= double(bytes);
    pacer_.spend(double(ip_bytes(bytes)), controller_.pace(), now);
    cap_.spend(double(ip_bytes(bytes)), options_.cap, now);
}

void Path::note_sent(SentFrame frame, size_t bytes, bool is_probe, Instant now) {
    if (is_probe)
        probes_ += !sent_.empty();
    else if (has_reports_)
        probes_ = 0;
    controller_.longest_frame = double(std::min(mtu.bytes(), kUsualMtu));
    const bool is_paced = !has_reports_ || paced_at() <= now;
    frame.departure = controller_.note_sent(uint32_t(ip_bytes(bytes)), is_paced, now);
    sent_.add(frame);
    mtu.note_sent(ip_bytes(bytes));
    longest_sent_ = std::max(longest_sent_, ip_bytes(bytes));
    // Urgent frames ignore the window, so during an outage the oldest are let go.
    if (sent_.size() > INT16_MAX) settle(sent_.pop(), Fate::kUnknown, now);
    await_answer(now);
    sent_at_ = now;
    spend(bytes, now);
}

void Path::take_fates(const Report& report, size_t bytes, Instant now) {
    if (budget && report.clock) {
        budget->note_report(ip_bytes(bytes), *report.clock, answer_time_.smoothed(), now);
        controller_.report_delay = rate() > 0 ? report_delay() : kNoTime;
        controller_.report_wait = budget->waited();
    }
    const SentFrame* const newest = sent_.find(report.end - 1);
    if (!newest) return;
    const Instant sent_at = newest->departure.time;
    // A queue on the way back says nothing of this way's rate.
    const Instant unqueued = std::max(now - report.delay - controller_.report_wait,
                                      sent_at + controller_.least_round_trip());
    const Instant answered_at = std::max(std::min(now - report.delay, unqueued), sent_at);
    // A report that only repeats an earlier one says nothing of the time.
    const bool is_timely = report.end > reported_end_ && report.delay < kForever;
    reported_end_ = report.end;
    if (is_timely) {
        longest_answered_ = std::max<size_t>(longest_answered_, newest->departure.bytes);
        round_trip_.add(answered_at - sent_at);
        answer_time_.add(now - sent_at);
        round_trip_code = code_for_seconds(answer_time_.smoothed());
    }
    sent_.take(
        report, round_trip_.smoothed(),
        [&](const SentFrame& frame, Fate fate) { count(frame, fate); },
        [&](const SentFrame& frame, Fate fate) { settle(frame, fate, now); });
    loss_.add(fresh_losses_);
    controller_.mean_run = loss_.measured().burst();
    fresh_losses_ = {0, 0, 0, fresh_losses_.run};
    if (is_timely) controller_.note_report(sent_at, answered_at, now);
    awaited_since = sent_.empty() ? kNever : now;
    probes_ = 0;
}

void Path::take_count(uint64_t first, uint64_t last, uint64_t arrived, Instant now) {
    unplaced_arrivals_ = std::min<uint64_t>(unplaced_arrivals_ + arrived, sent_.size());
    const SentFrame* const oldest = sent_.find(first);
    if (!oldest) return;
    const Instant sent_at = oldest->departure.time;
    round_trip_.add(now - sent_at);
    answer_time_ = round_trip_;
    controller_.coarseness = kCoarsenessOfCounts;
    while (sent_.find(last)) {
        settle(sent_.pop(), unplaced_arrivals_ ? Fate::kArrived : Fate::kLost, now);
        unplaced_arrivals_ -= unplaced_arrivals_ > 0;
    }
    loss_.add(std::exchange(fresh_losses_, {}));
    controller_.note_report(sent_at, now, now);
    probes_ = 0;
}

// The controller learns at once that a frame has left the link, even if it may yet arrive late.
void Path::count(const SentFrame& frame, Fate fate) {
    lost_in_a_row_ = fate == Fate::kArrived ? 0 : lost_in_a_row_ + 1;
    if (fate == Fate::kUnknown || frame.departure.bytes > mtu.bytes() ||
        lost_in_a_row_ > LossCounts::kLongestRun)
        controller_.forget(frame.departure);
    else
        controller_.note_fate(frame.departure, fate == Fate::kArrived);
}

void Path::settle(const SentFrame& frame, Fate fate, Instant now) {
    const bool arrived = fate == Fate::kArrived;
    if (!frame.is_counted) count(frame, fate);
    if (fate != Fate::kUnknown && frame.departure.bytes <= mtu.bytes()) fresh_losses_.add(!arrived);
    if (fate != Fate::kUnknown && has_reports_ && mtu.note_fate(frame.departure.bytes, arrived)) {
        controller_.restart();
        longest_sent_ = 0;
        loss_ = LossEstimate();
        fresh_losses_ = {};
    }
    part_was_lost_ |= !arrived;
    if (frame.continues) return;
    const bool whole_arrived = !std::exchange(part_was_lost_, false);
    if (frame.cargo) settle_(frame, whole_arrived, now);
}

}  // namespace batskit
