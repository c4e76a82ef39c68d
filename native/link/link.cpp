#include "link/link.hpp"

namespace batskit {
namespace {

// Seconds to wait for an answer to a call, before plain datagrams go. They can be replayed, so
// with a key it is worth waiting for as long as RFC 6298 first does.
constexpr double kPatience = 0.25, kPatienceWithAKey = 1;
// The gap between two hellos is this share of the time since the first, within these seconds.
constexpr double kCallGapShare = 1.0 / 8, kFirstCallGap = 0.005, kLongestCallGap = 1;
constexpr double kGroupCallGap = 0.1;  // seconds between the hellos that keep a group's terms known
constexpr double kLapse = 10;          // seconds without a word, after which the caller starts anew

constexpr double kProbeBackoff = 1.25;  // of whole batches that serve as probes

// A probe is short, and a link that loses in runs may take dozens. So the gap between two is this
// share of the time that an answer has been awaited, within these seconds. The longest gap bounds
// the wait after an outage.
constexpr double kProbeGapShare = 1.0 / 24, kShortestProbeGap = 0.001, kLongestProbeGap = 0.25;
constexpr double kProbeShareOfRate = 0.1;
constexpr double kPlainCoarseness = 4;       // plain acknowledgements name only a batch
constexpr double kAmplification = 3;         // RFC 9000, section 8
constexpr size_t kMostOutstanding = 60'000;  // frames, as a field of 16 bits allows
constexpr size_t kIpv4AndUdp = 28, kIpv6AndUdp = 48, kIpv4AddressBytes = 28;

Bytes bytes_of(uint64_t nonce) {
    Writer writer;
    writer.field(nonce);
    return writer.bytes;
}

uint64_t nonce_in(View content) {
    uint64_t nonce;
    Reader(content).field(nonce);
    return nonce;
}

}  // namespace

Link::Link(LinkEvents& events, const LinkOptions& options, uint64_t seed)
    : calls(true), events_(events), options_(options), random_(seed), state_(State::kCalling),
      member_(0) {
    hello = random_.next();
}

Link::Link(LinkEvents& events, const LinkOptions& options, uint64_t seed, const Route& route,
           std::optional<uint64_t> id, double now)
    : calls(false), events_(events), options_(options), random_(seed),
      state_(id ? State::kOpen : State::kUnanswered), id_(id.value_or(0)), heard_at_(now),
      route_(route), member_(uint32_t(random_.next()) | 1) {
    mtu_.set_local_limit(options.mtu);
    if (is_group()) reporter_.least_gap = kGroupCallGap;
}

void Link::set_route(const Route& route, size_t mtu, bool is_group) {
    trusted_ = route_ = route;
    mtu_.set_local_limit(mtu);
    if (!is_group || group_) return;
    group_.emplace();
    id_ = random_.next() % kGroupBit | kGroupBit;
}

// IPv4 addresses are the shorter, even with a local address behind them.
size_t Link::ip_bytes(size_t datagram) const {
    const uint32_t length = route_.address.length;
    const bool is_ipv6 = length > kIpv4AddressBytes || (calls && length == kIpv4AddressBytes);
    return datagram + (is_ipv6 ? kIpv6AndUdp : kIpv4AndUdp) + (options_.keyed ? kEnvelopeBytes : 0);
}

// Arrivals

bool Link::take(const Frame& frame, size_t bytes, const Route& from, Time time) {
    switch (frame.kind) {
        case Kind::kHello: {
            hear(bytes, nullptr, time.now);
            if (!is_group()) return true;  // the node answers it
            GroupTerms terms;
            Reader reader(frame.content);
            Call().fields(reader);
            terms.fields(reader);
            // Members that began together must not go on reporting together.
            const double spread = 0.75 + random_.below(512) / 1024.0;
            reporter_.least_gap = terms.leader == member_ ? 0 : spread * terms.report_gap / 1000;
            if (!reporter_.window.started()) reporter_.want_report();
            return true;
        }
        case Kind::kWelcome: {
            Call call;
            Reader reader(frame.content);
            call.fields(reader);
            if (group_ || call.nonce != hello || frame.link & kGroupBit) return false;
            if (!is_open() || frame.link != id_) {
                id_ = frame.link;
                begin(State::kOpen, time);
                guess_round_trip(uint32_t(Call::time_of(time.now) - call.time) * Call::kTimeUnit);
            }
            hear(bytes, nullptr, time.now);
            return true;
        }
        case Kind::kUnknown:
            if (group_ || !is_open() || frame.link != id_) return false;
            begin(State::kCalling, time);
            want_answer(time.now);
            return true;
        default:
            break;
    }
    if (frame.link != id_ || (!is_open() && !group_)) return false;
    if (frame.kind == Kind::kReport) return take_report(frame, bytes, from, time);
    if (group_) return false;
    if (frame.kind == Kind::kChallenge) {
        send_control(Kind::kResponse, id_, view_into(bytes_of(nonce_in(frame.content))));
    } else if (frame.kind == Kind::kResponse) {
        if (challenge_at_ == kNever || nonce_in(frame.content) != challenge_) return false;
        trust_route();
        challenge_at_ = kNever;
    } else {
        return take_numbered(frame, bytes, from, time);
    }
    return true;
}

// Only a frame that is newer than all before it may say `from` where the neighbour now speaks.
void Link::hear(size_t bytes, const Route* from, double now) {
    heard_at_ = now;
    if (from && !(*from == route_)) {
        route_ = *from;
        credit_ = 0;
        challenge_ = random_.next();
        challenge_at_ = is_trusted() ? kNever : now;
    } else if (from && !trusted_ && !is_group() && challenge_at_ == kNever) {
        trust_route();  // it knows the id, which was sent to this address alone
    }
    credit_ += kAmplification * double(bytes);
}

// A first measure, before any report has come.
void Link::guess_round_trip(double seconds) {
    if (answer_time_.known() || seconds > kLapse) return;
    round_trip_.add(seconds);
    answer_time_.add(seconds);
    round_trip_code_ = code_for_seconds(seconds);
}

void Link::note_plain(size_t bytes, double now) {
    if (!is_open()) hear(bytes, nullptr, now);
    if (!is_open()) awaited_since_ = kNever;
}

bool Link::take_numbered(const Frame& frame, size_t bytes, const Route& from, Time time) {
    if (!reporter_.window.is_new(frame.number)) return false;
    hear(bytes, reporter_.window.is_newest(frame.number) ? &from : nullptr, time.now);
    peer_round_trip_ = frame.round_trip;
    if (!calls) guess_round_trip(peer_round_trip());
    longest_heard_ = std::max(longest_heard_, bytes);
    reporter_.note(frame, ip_bytes(bytes), time.now);
    if (frame.kind == Kind::kFragment) {
        Reader reader(frame.content);
        FragmentHeader header;
        View part;
        header.fields(reader);
        reader.remainder(part);
        if (const auto whole = fragments_.add(frame.number, header, part))
            events_.take_content(*this, header.kind, view_into(*whole), frame.number, time);
    } else if (frame.kind != Kind::kProbe) {
        events_.take_content(*this, frame.kind, frame.content, frame.number, time);
    }
    return true;
}

bool Link::take_report(const Frame& frame, size_t bytes, const Route& from, Time time) {
    Report report;
    Reader reader(frame.content);
    report.fields(reader, is_group());
    if (!reader.sound || report.end > sent_.next_number() || report.span > report.end) return false;
    if (group_) {
        const uint32_t leader = group_->leader();
        const double patience = 2 * kGroupCallGap + answer_time_.timeout();
        if (!group_->take(report, ip_bytes(bytes), patience, time.now)) return false;
        if (!is_open()) begin(State::kOpen, time);
        if (group_->leader() != leader) call_at_ = time.now;
    } else if (report.number <= last_report_) {
        return false;
    }
    last_report_ = report.number;
    hear(bytes, group_ ? nullptr : &from, time.now);
    speaker_ = from.address;
    Notes::read(report.notes,
                [&](char letter, View note) { events_.take_note(*this, letter, note, time); });
    if (!group_ || report.member == group_->leader()) take_fates(report, time);
    return true;
}

void Link::take_fates(const Report& report, Time time) {
    const SentFrame* const newest = sent_.find(report.end - 1);
    if (!newest) return;
    const double sent_at = newest->departure.time;
    const double answered_at = std::max(time.now - report.delay * Report::kDelayUnit, sent_at);
    // A report that only repeats an earlier one says nothing of the time.
    const bool is_timely = report.end > reported_end_ && report.delay < UINT16_MAX;
    reported_end_ = report.end;
    if (is_timely) {
        round_trip_.add(answered_at - sent_at);
        answer_time_.add(time.now - sent_at);
        round_trip_code_ = code_for_seconds(answer_time_.smoothed());
    }
    sent_.take(
        report, round_trip_.smoothed(),
        [&](const SentFrame& frame, Fate fate) { count(frame, fate); },
        [&](const SentFrame& frame, Fate fate) { settle(frame, fate, time); });
    loss_.add(fresh_losses_);
    fresh_losses_ = {0, 0, 0, fresh_losses_.run};
    if (is_timely) controller_.note_report(sent_at, answered_at, time.now);
    awaited_since_ = sent_.empty() ? kNever : time.now;
    probes_ = 0;
}

// The controller learns at once that a frame has left the link, even if it may yet arrive late.
void Link::count(const SentFrame& frame, Fate fate) {
    lost_in_a_row_ = fate == Fate::kArrived ? 0 : lost_in_a_row_ + 1;
    if (fate == Fate::kUnknown || frame.departure.bytes > mtu_.bytes() ||
        lost_in_a_row_ > LossCounts::kLongestRun)
        controller_.forget(frame.departure);
    else
        controller_.note_fate(frame.departure, fate == Fate::kArrived);
}

void Link::settle(const SentFrame& frame, Fate fate, Time time) {
    const bool arrived = fate == Fate::kArrived;
    if (!frame.is_counted) count(frame, fate);
    if (fate != Fate::kUnknown && frame.departure.bytes <= mtu_.bytes())
        fresh_losses_.add(!arrived);
    if (fate != Fate::kUnknown && is_open() && mtu_.note_fate(frame.departure.bytes, arrived)) {
        controller_.restart();
        loss_ = LossEstimate();
        fresh_losses_ = {};
    }
    part_was_lost_ |= !arrived;
    if (frame.continues) return;
    const bool whole_arrived = !std::exchange(part_was_lost_, false);
    if (frame.kind != Kind::kProbe)
        events_.settle(*this, frame.kind, frame.tag, whole_arrived, time);
}

void Link::settle_plain(uint64_t first, uint64_t last, uint64_t arrived, Time time) {
    if (is_open()) return;
    plain_arrivals_ = std::min<uint64_t>(plain_arrivals_ + arrived, sent_.size());
    const SentFrame* const oldest = sent_.find(first);
    if (!oldest) return;
    const double sent_at = oldest->departure.time;
    round_trip_.add(time.now - sent_at);
    answer_time_ = round_trip_;
    controller_.coarseness = kPlainCoarseness;
    while (sent_.find(last)) {
        settle(sent_.pop(), plain_arrivals_ ? Fate::kArrived : Fate::kLost, time);
        plain_arrivals_ -= plain_arrivals_ > 0;
    }
    loss_.add(std::exchange(fresh_losses_, {}));
    controller_.note_report(sent_at, time.now, time.now);
    probes_ = 0;
}

// The call

// What was learnt of the rate and the loss still holds if only the neighbour was restarted.
void Link::begin(State state, Time time) {
    const State before = std::exchange(state_, state);
    while (!sent_.empty()) settle(sent_.pop(), Fate::kUnknown, time);
    if (before == State::kUnanswered) {
        controller_.restart();
        round_trip_ = answer_time_ = RoundTrip();
    }
    if (!group_) sent_ = SentFrames();  // a group's link keeps its id, and so its numbers
    reporter_ = Reporter();
    fragments_ = Reassembly();
    last_report_ = reported_end_ = plain_arrivals_ = probes_ = 0;
    if (state != State::kUnanswered) {
        calling_since_ = first_call_at_ = call_at_ = awaited_since_ = kNever;
    }
    if (state == State::kCalling) hello = random_.next();
    if (state != State::kUnanswered) events_.restart(*this);
}

void Link::want_answer(double now) {
    wanted_at_ = now;
    if (!is_open()) awaited_since_ = std::min(awaited_since_, now);
    if (!calls || (is_open() && !group_) || route_.address.length == 0) return;
    if (call_at_ == kNever) call_at_ = now;
    if (!is_open()) calling_since_ = std::min(calling_since_, now);
}

double Link::patience_ends() const {
    if (state_ != State::kCalling) return kNever;
    return calling_since_ + (options_.keyed ? kPatienceWithAKey : kPatience);
}

void Link::write_hello(Outbox& to, double now) const {
    Writer content;
    Call{hello, Call::time_of(now)}.fields(content);
    if (group_) group_->terms(std::max(rate(), 1.0)).fields(content);
    write_frame({Kind::kHello, false, group_ ? id_ : 0, content.view()}, {}, to);
}

void Link::call(double now) {
    write_hello(outbox, now);
    first_call_at_ = std::min(first_call_at_, now);
    const double gap = std::max(kCallGapShare * (now - first_call_at_), kFirstCallGap);
    call_at_ = now + std::min(gap, group_ ? kGroupCallGap : kLongestCallGap);
    if (now > wanted_at_ + kLongestCallGap) call_at_ = kNever;
}

// Time

void Link::advance(Time time) {
    const double now = time.now;
    if (calls && is_open() && now >= heard_at_ + kLapse) {
        const double since = awaited_since_;
        begin(State::kCalling, time);
        controller_.restart();
        awaited_since_ = since;
    }
    if (now >= patience_ends()) begin(State::kUnanswered, time);
    if (now >= call_at_) call(now);
    if (now >= challenge_at_) {
        send_control(Kind::kChallenge, id_, view_into(bytes_of(challenge_)));
        challenge_at_ = now + std::min(answer_time_.smoothed() + kFirstCallGap, kLongestProbeGap);
    }
    if (is_open() && now >= probe_at()) {
        probes_ += !sent_.empty();
        send_probe(0, now);
    }
    if (is_open() && now >= reporter_.due()) report(time);
}

double Link::due() const {
    const double soonest = std::min({call_at_, challenge_at_, patience_ends()});
    return is_open() ? std::min({soonest, probe_at(), reporter_.due()}) : soonest;
}

double Link::silence(double now) const {
    const double usual = answer_time_.known() ? answer_time_.smoothed() : 0;
    return std::max(now - awaited_since_ - usual, 0.0);
}

// If the last frames or their reports are lost, nothing else would show it.
double Link::probe_at() const {
    const double timeout = answer_time_.timeout();
    if (sent_.empty()) return std::max(sent_at_ + std::max(poll_gap, timeout), allowed_at());
    double gap =
        std::min(timeout * std::pow(kProbeBackoff, probes_), std::max(kLongestCallGap, timeout));
    if (is_open() && (probes_ > 0 || !controller_.window_is_open(0))) {
        const double awaited = std::max(sent_at_ - awaited_since_, timeout);
        gap = std::clamp(kProbeGapShare * awaited, kShortestProbeGap, kLongestProbeGap);
        if (controller_.window_is_open(0))
            gap = std::max(gap, std::min(timeout / 2, kLongestProbeGap));
        // With a full window, reports are overdue only when the next should have come.
        if (probes_ == 0) gap = std::max(gap, awaited_since_ + timeout / 2 - sent_at_);
        if (rate() > 0)
            gap = std::max(gap, double(ip_bytes(Frame::kOverhead)) / (kProbeShareOfRate * pace()));
    }
    return std::max(sent_at_ + gap, allowed_at());
}

void Link::send_probe(size_t datagram_bytes, double now) {
    const Bytes padding(datagram_bytes - std::min(datagram_bytes, Frame::kOverhead));
    send_frame(Kind::kProbe, {}, view_into(padding), {{}, Kind::kProbe, 0}, now);
}

void Link::report(Time time) {
    // A report must get through even where only its sender knows of a short MTU.
    constexpr size_t kLongestReport = 1280, kReportHead = 40;
    Report report = reporter_.report(time.now);
    report.member = member_;
    const size_t used = ip_bytes(kReportHead + report.missing.size());
    const size_t limit = std::clamp(ip_bytes(longest_heard_), PathMtu::kSmallest, kLongestReport);
    Notes notes(limit - std::min(limit, used));
    events_.write_notes(*this, notes, time);
    report.notes = notes.view();
    Writer content;
    report.fields(content, is_group());
    send_control(Kind::kReport, id_, content.view());
    reporter_.note_reported(ip_bytes(Frame::kOverhead + content.bytes.size()), time.now);
}

// Sending

double Link::allowed_at() const {
    // Frames leave enough of the credit for the challenges that will lift the limit.
    constexpr double kKeptForChallenges = 2000;
    const bool has_credit = credit_ > (is_open() ? kKeptForChallenges : 0);
    const bool has_way = route_.address.length > 0 && (is_trusted() || has_credit);
    return has_way ? cap_.due(options_.cap) : kNever;
}

double Link::paced_at() const { return std::max(allowed_at(), pacer_.due(controller_.pace())); }

double Link::ready_at(double spare_frames) const {
    if (controller_.window_is_open(spare_frames) && sent_.size() < kMostOutstanding)
        return paced_at();
    return is_open() ? kNever : probe_at();
}

void Link::note_idle(double now) {
    if (ready_at() <= now) controller_.note_idle();
}

void Link::send(Kind kind, uint64_t tag, View header, View body, double now) {
    const size_t size = header.size + body.size;
    const size_t room = std::min(mtu_.bytes() - ip_bytes(Frame::kOverhead),
                                 kLargestDatagram - kEnvelopeBytes - Frame::kOverhead);
    if (size <= room) return send_frame(kind, header, body, {{}, kind, tag}, now);

    Writer whole;
    whole.remainder(header);
    whole.remainder(body);
    const size_t each = room - FragmentHeader::kBytes, count = (size + each - 1) / each;
    for (size_t i = 0; i < count; ++i) {
        Writer fragment;
        FragmentHeader{kind, uint8_t(i), uint8_t(count)}.fields(fragment);
        const size_t first = size * i / count, end = size * (i + 1) / count;
        send_frame(Kind::kFragment, fragment.view(), {whole.bytes.data() + first, end - first},
                   {{}, kind, tag, i + 1 < count}, now);
    }
    if (const auto longer = mtu_.note_split())
        send_probe(std::min(*longer - ip_bytes(0), size + Frame::kOverhead), now);
}

void Link::send_frame(Kind kind, View header, View body, SentFrame record, double now) {
    // Live frames ignore the window, so during an outage the oldest are let go.
    if (sent_.size() == UINT16_MAX) settle(sent_.pop(), Fate::kUnknown, {now, 0});
    const Frame frame{
        kind, !calls, id_, header, sent_.next_number(), uint16_t(sent_.size()), round_trip_code_};
    const size_t bytes = write_frame(frame, body, outbox);
    if (kind != Kind::kProbe) probes_ = 0;
    record.departure = controller_.note_sent(uint32_t(ip_bytes(bytes)), paced_at() <= now, now);
    sent_.add(record);
    awaited_since_ = std::min(awaited_since_, now);
    sent_at_ = now;
    spend(bytes, now);
}

void Link::send_plain(View datagram, double now) {
    if (!is_trusted() && credit_ <= 0) return;
    outbox.add_copy(datagram);
    spend(datagram.size, now);
}

uint64_t Link::send_counted(View datagram, bool opens_batch, double now) {
    probes_ += opens_batch && !sent_.empty() && now >= probe_at();
    if (sent_.size() == kMostOutstanding) settle(sent_.pop(), Fate::kUnknown, {now, 0});
    send_plain(datagram, now);
    sent_.add(
        {controller_.note_sent(uint32_t(ip_bytes(datagram.size)), true, now), Kind::kProbe, 0});
    sent_at_ = now;
    return sent_.next_number() - 1;
}

void Link::send_control(Kind kind, uint64_t link, View content) {
    if (!is_trusted() && credit_ < double(content.size + Frame::kOverhead)) return;
    credit_ -= double(write_frame({kind, !calls, link, content}, {}, outbox));
}

void Link::spend(size_t bytes, double now) {
    credit_ -= double(bytes);
    pacer_.spend(double(ip_bytes(bytes)), controller_.pace(), now);
    cap_.spend(double(ip_bytes(bytes)), options_.cap, now);
}

}  // namespace batskit
