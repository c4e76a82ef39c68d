// The way to a neighbour: what is known of it, what is under way on it, and when more may go.
// Whichever carrier writes a datagram, it leaves through here.
#pragma once

#include <functional>

#include "link/estimates.hpp"
#include "link/fragments.hpp"
#include "link/pacer.hpp"
#include "link/report_budget.hpp"
#include "link/sent_frames.hpp"

namespace batskit {

struct LinkOptions {
    size_t seal_bytes = 0;  // that a key adds to each datagram
    bool is_encrypted = false;
    double cap = kUnlimited;  // bytes a second
    size_t mtu = 1500;        // towards a caller
};

class Path {
  public:
    // Is told whether a parcel has arrived in all its frames.
    using Settle = std::function<void(const SentFrame& last, bool arrived, Instant now)>;

    Path(const LinkOptions& options, Settle settle)
        : options_(options), settle_(std::move(settle)) {}

    // When the pacer and the window next let a frame go; never, until a report opens the window.
    // Without reports, data serves as a probe.
    Instant ready_at(double spare_frames = 0) const;
    Instant paced_at() const;    // the same, without the window
    Instant allowed_at() const;  // the same, with only the user's cap and an unproven address
    // An answer that has taken so long is unlikely to come.
    Seconds timeout() const { return answer_time_.timeout() + expected_delay(); }
    // For how long an answer has been awaited in vain, beyond the time that it usually takes.
    Seconds silence(Instant now) const;

    double rate() const { return std::min(controller_.rate(), options_.cap); }
    const Controller& controller() const { return controller_; }
    const LossEstimate& loss() const { return loss_; }
    const RoundTrip& round_trip() const { return round_trip_; }
    const RoundTrip& answer_time() const { return answer_time_; }  // with the reports' own delay

    // The rest is for the carriers.

    // An address that has not shown that it hears us gets only a multiple of what came from it.
    bool is_authenticated() const { return options_.seal_bytes > 0; }
    bool is_trusted() const { return trusted == peer; }
    bool may_send(size_t bytes) const { return is_trusted() || credit >= double(bytes); }
    size_t ip_bytes(size_t datagram) const {
        return datagram + peer.address.header_bytes() + options_.seal_bytes;
    }

    // What was under way is given up. What was learnt holds if only the neighbour was restarted.
    void begin(bool has_reports, bool keeps_numbers, Instant now);
    void forget_rate();
    void await_answer(Instant now) { awaited_since = std::min(awaited_since, now); }
    void guess_round_trip(Seconds seconds);
    void note_idle(Instant now);

    void spend(size_t bytes, Instant now);
    // For a datagram whose fate is to be learnt.
    void note_sent(SentFrame frame, size_t bytes, bool is_probe, Instant now);
    const SentFrames& sent() const { return sent_; }
    Instant probe_at(Seconds poll_gap = kForever) const;

    void take_fates(const Report& report, size_t bytes, Instant now);
    // A coarser report: all up to `last` have left, `first` has arrived, and so many more have.
    void take_count(uint64_t first, uint64_t last, uint64_t arrived, Instant now);
    void take_losses(const LossCounts& fresh) { loss_.add(fresh); }

    // What a sender of short frames asks of its reporter.
    ReportTerms terms() const;

    Peer peer;
    std::optional<Peer> trusted;
    double credit = 0;  // bytes
    Instant awaited_since = kNever;
    PathMtu mtu;
    uint8_t round_trip_code = 0;
    std::optional<ReportBudget> budget;  // on a lean link
    bool expects_prompt_report = false;  // of the latest frame
    Outbox outbox;                       // for the caller to send to the peer

  private:
    Seconds report_delay() const;
    Seconds expected_delay() const;
    void count(const SentFrame& frame, Fate fate);
    void settle(const SentFrame& frame, Fate fate, Instant now);

    const LinkOptions& options_;
    const Settle settle_;
    bool has_reports_ = false;
    SentFrames sent_;
    Controller controller_;
    Pacer pacer_, cap_;
    RoundTrip round_trip_, answer_time_;
    LossEstimate loss_;
    LossCounts fresh_losses_;
    uint64_t reported_end_ = 0, unplaced_arrivals_ = 0, lost_in_a_row_ = 0;
    Instant sent_at_;
    uint32_t probes_ = 0;
    size_t longest_sent_ = 0, longest_answered_ = 0;  // frames
    bool part_was_lost_ = false;
};

}  // namespace batskit
