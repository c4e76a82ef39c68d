#include "link/link_end.hpp"

namespace batskit {
namespace {

// How long a call may go unanswered before the link counts as one-way. What it then carries can be
// replayed, so with a key it is worth waiting for as long as RFC 6298 first does.
constexpr Seconds kPatience = 250ms, kPatienceWithAKey = 1s;
// The gap between two hellos is this share of the time since the first, within these bounds.
constexpr double kCallGapShare = 1.0 / 4;
constexpr Seconds kFirstCallGap = 10ms, kLongestCallGap = 1s, kLongestChallengeGap = 250ms;
constexpr Seconds kGroupCallGap = 100ms;  // between the hellos that keep a group's terms known
// Without a word for so long and so many round trips, the caller starts anew.
constexpr Seconds kLapse = 10s;
constexpr double kTripsToLapse = 4;
constexpr double kTimeoutsToDoubt = 3;  // that the neighbour still knows the link
constexpr size_t kShortestReport = 48;  // with room for a bitmap and the fresh notes
constexpr double kAmplification = 3;    // RFC 9000, section 8

struct Challenge {
    uint64_t nonce;

    template <class Io>
    void fields(Io& io) {
        io.field(nonce);
    }
};

}  // namespace

LinkEnd::LinkEnd(const LinkSetting& setting, bool leads_on, State state)
    : Link(leads_on), setting_(setting), state_(state),
      path_(setting.options,
            [this](const SentFrame& frame, bool arrived, Instant now) {
                if (short_) return short_->settle(frame, arrived, now);
                setting_.events.settle(*this, frame.cargo->kind, frame.tag, arrived, now);
            }),
      long_({*this, path_, setting.events, setting.cargoes, id_}) {}

LinkEnd::LinkEnd(const LinkSetting& setting, bool calls)
    : LinkEnd(setting, true, calls ? State::kCalling : State::kUnanswered) {
    calls_ = calls;
    nonce = setting.draw();
}

LinkEnd::LinkEnd(const LinkSetting& setting, const Peer& peer, std::optional<uint64_t> id,
                 Instant now)
    : LinkEnd(setting, false, id ? State::kOpen : State::kUnanswered) {
    id_ = id.value_or(0);
    member_ = uint32_t(setting.draw()) | 1;
    heard_at = now;
    path_.peer = peer;
    path_.mtu.set_local_limit(setting.options.mtu);
    path_.begin(has_reports(), /*keeps_numbers=*/false, now);
    reporter_.is_one_of_many = is_group();
    if (is_group()) reporter_.least_gap = kGroupCallGap;
}

void LinkEnd::set_peer(const Peer& peer, size_t mtu, bool is_group) {
    path_.trusted = path_.peer = {peer.socket, peer.address, path_.peer.session};
    path_.mtu.set_local_limit(mtu);
    if (!is_group || group_) return;
    group_.emplace();
    id_ = setting_.draw() % kGroupBit | kGroupBit;
}

void LinkEnd::become_lean(size_t mtu) {
    if (!leads_on) path_.mtu.set_local_limit(std::min(mtu, setting_.options.mtu));
    path_.budget.emplace();
    reporter_.most_delay = kNoTime;
    const auto ride = [this](size_t room, Instant now) {
        const bool rides = room >= kShortestReport && reporter_.is_nearly_due(now) &&
                           !reporter_.has_notes_due(now);
        return rides ? write_report(room, 0, now) : Bytes();
    };
    short_.emplace(Framing{*this, path_, setting_.events, setting_.cargoes, id_}, long_, ride);
}

bool LinkEnd::carries(bool is_one_way) const {
    return !setting_.options.is_encrypted || has_reports() || is_one_way || !calls_ || group_;
}

Feedback LinkEnd::feedback() const {
    if (state_ == State::kOpen) return is_group() ? Feedback::kSample : Feedback::kFull;
    return state_ == State::kCalling ? Feedback::kAwaited : Feedback::kNone;
}

// Arrivals

bool LinkEnd::take(const Frame& frame, size_t bytes, const Peer& from, Instant now) {
    if (frame.kind == Kind::kHello) {  // the node answers it
        hear(bytes, nullptr, now);
        if (is_group()) take_group_hello(frame.content, now);
        return true;
    }
    if (frame.kind == Kind::kWelcome) return take_welcome(frame, bytes, from, now);
    if (frame.link != id_ || (state_ != State::kOpen && !group_)) return false;
    if (frame.kind == Kind::kReport) {
        Report report;
        Reader reader(frame.content);
        report.fields(reader, is_group());
        return reader.sound && take_report(report, bytes, from, now);
    }
    if (group_) return false;
    if (frame.is_numbered()) return take_numbered(frame, bytes, from, now);

    const auto challenge = read_as<Challenge>(frame.content);
    if (frame.kind == Kind::kUnknown) {
        begin(State::kCalling, now);
        want_answer(now);
    } else if (challenge && frame.kind == Kind::kChallenge) {
        send_control(Kind::kResponse, view_into(written(*challenge)));
    } else if (challenge && challenge_at_ != kNever && challenge->nonce == challenge_) {
        path_.trusted = path_.peer;
        challenge_at_ = kNever;
    }
    return true;
}

void LinkEnd::take_group_hello(View content, Instant now) {
    const GroupHello hello = read_as<GroupHello>(content).value_or(GroupHello());
    // Members that began together must not go on reporting together.
    const double spread = 0.75 + double(setting_.draw() % 512) / 1024;
    reporter_.is_one_of_many = hello.leader != member_;
    const Seconds asked =
        reporter_.is_one_of_many ? Seconds(spread * hello.report_gap * 1ms) : kNoTime;
    reporter_.least_gap = std::max(asked, Reporter::kClosestUnhurried);
    if (!reporter_.window.started()) reporter_.want_report(now);
}

bool LinkEnd::take_welcome(const Frame& frame, size_t bytes, const Peer& from, Instant now) {
    const auto call = Call::read(frame.content);
    if (!calls_ || group_ || !call || call->nonce != nonce || frame.link & kGroupBit) return false;
    if (state_ != State::kOpen || frame.link != id_) {
        id_ = frame.link;
        begin(State::kOpen, now);
        if (call->mtu) become_lean(call->mtu);
        const Seconds taken = uint32_t(Call::time_of(now) - call->time) * Call::kTimeUnit;
        if (taken <= kLapse) path_.guess_round_trip(taken);
    }
    path_.peer.session = from.session;
    hear(bytes, nullptr, now);
    return true;
}

// Only a frame that is newer than all before it may say `from` where the neighbour now speaks.
void LinkEnd::hear(size_t bytes, const Peer* from, Instant now) {
    heard_at = now;
    if (from) path_.peer.session = from->session;
    if (from && !(*from == path_.peer)) {
        path_.peer = *from;
        path_.credit = 0;
        challenge_ = setting_.draw();
        challenge_at_ = path_.is_trusted() ? kNever : now;
    } else if (from && !path_.trusted && !is_group() && challenge_at_ == kNever) {
        path_.trusted = path_.peer;  // it knows the id, which was sent to this address alone
    }
    path_.credit += kAmplification * double(bytes);
}

void LinkEnd::hear_one_way(size_t bytes, const Peer& from, Instant now) {
    speaker = from.address;
    // On a slow link, answers to what went before the call may hold up the first reports for long.
    if (state_ == State::kOpen && !is_group()) heard_at = now;
    if (state_ == State::kOpen) return;
    hear(bytes, nullptr, now);
    path_.awaited_since = kNever;
}

bool LinkEnd::take_numbered(const Frame& frame, size_t bytes, const Peer& from, Instant now) {
    if (!reporter_.window.is_new(frame.number)) return false;
    hear(bytes, reporter_.window.is_newest(frame.number) ? &from : nullptr, now);
    peer_round_trip = seconds_of(frame.round_trip);
    if (!leads_on) path_.guess_round_trip(peer_round_trip);
    longest_heard_ = std::max(longest_heard_, bytes);
    const bool is_urgent = frame.cargo && frame.cargo->is_urgent;
    const Reporter::Haste haste = frame.kind == Kind::kProbe ? Reporter::Haste::kProbe
                                  : is_urgent                ? Reporter::Haste::kPrompt
                                                             : Reporter::Haste::kNone;
    reporter_.note(frame.number, frame.outstanding, haste, path_.ip_bytes(bytes), now);
    long_.take(frame, now);
    return true;
}

bool LinkEnd::recognises(ShortFrame& frame) const {
    const uint64_t expected = frame.is_data() ? reporter_.window.end() : last_report_;
    const uint64_t number = expanded(frame.number, ShortFrame::kNumberBits, expected);
    if (!short_ ||
        frame.residue != ShortFrame::residue_for(id_, number, !frame.is_data(), leads_on))
        return false;
    frame.number = number;
    return true;
}

bool LinkEnd::take(const ShortFrame& frame, size_t bytes, const Peer& from, Instant now) {
    if (!frame.is_data()) return take_short_report(frame.content, bytes, from, now);
    if (!reporter_.window.is_new(frame.number)) return false;
    const bool is_newest = reporter_.window.is_newest(frame.number);
    hear(bytes, is_newest ? &from : nullptr, now);
    longest_heard_ = std::max(longest_heard_, bytes);
    if (frame.terms && is_newest) {
        peer_round_trip = seconds_of(frame.terms->round_trip);
        if (!leads_on) path_.guess_round_trip(peer_round_trip);
        reporter_.least_gap = seconds_of(frame.terms->least_gap);
        reporter_.most_delay = seconds_of(frame.terms->most_delay);
    }
    if (frame.report.size) take_short_report(frame.report, frame.report.size, from, now);
    if (!short_->take(frame, now)) return false;  // so it is reported as lost
    reporter_.note(frame.number,
                   frame.terms ? std::optional(frame.terms->outstanding) : std::nullopt,
                   frame.is_prompt ? Reporter::Haste::kPrompt : Reporter::Haste::kNone,
                   path_.ip_bytes(bytes), now);
    return true;
}

bool LinkEnd::take_short_report(View content, size_t bytes, const Peer& from, Instant now) {
    Report report;
    Reader reader(content);
    report.short_fields(reader);
    report.number = expanded(report.number, ShortFrame::kNumberBits, last_report_);
    report.end = expanded(report.end, Report::kEndBits, path_.sent().next_number());
    return reader.sound && take_report(report, bytes, from, now);
}

bool LinkEnd::take_report(const Report& report, size_t bytes, const Peer& from, Instant now) {
    if (report.end > path_.sent().next_number() || report.span > report.end) return false;
    if (group_) {
        const uint32_t leader = group_->leader();
        const Seconds patience = 2 * kGroupCallGap + path_.answer_time().timeout();
        if (!group_->take(report, path_.ip_bytes(bytes), patience, now)) return false;
        if (state_ != State::kOpen) begin(State::kOpen, now);
        if (group_->leader() != leader) call_at_ = now;
    } else if (report.number <= last_report_) {
        return false;
    }
    last_report_ = report.number;
    hear(bytes, group_ ? nullptr : &from, now);
    speaker = from.address;
    Notes::read(report.notes, [&](Note note) { setting_.events.take_note(*this, note, now); });
    if (!group_ || report.member == group_->leader())
        path_.take_fates(report, bytes - std::min(bytes, report.notes.size), now);
    return true;
}

// The call

void LinkEnd::begin(State state, Instant now) {
    const State before = std::exchange(state_, state);
    // A group's link keeps its id, and so its numbers.
    path_.begin(has_reports(), /*keeps_numbers=*/is_group(), now);
    if (before == State::kUnanswered) path_.forget_rate();
    if (short_) short_->give_up(now);
    short_.reset();
    long_.restart();
    path_.budget.reset();
    path_.peer.session = 0;
    reporter_ = Reporter();
    last_report_ = 0;
    if (state == State::kUnanswered) return;
    calling_since_ = first_call_at_ = call_at_ = path_.awaited_since = kNever;
    if (state == State::kCalling) nonce = setting_.draw();
    setting_.events.restart(*this);
}

void LinkEnd::want_answer(Instant now) {
    if (leads_on && !calls_) return;
    wanted_at_ = now;
    const bool is_open = state_ == State::kOpen;
    if (!is_open) path_.await_answer(now);
    if (!calls_ || (is_open && !group_) || path_.peer.address.length == 0) return;
    if (call_at_ == kNever) call_at_ = now;
    if (!is_open) calling_since_ = std::min(calling_since_, now);
}

Instant LinkEnd::patience_ends() const {
    if (state_ != State::kCalling || !carries(/*is_one_way=*/false)) return kNever;
    return calling_since_ + (path_.is_authenticated() ? kPatienceWithAKey : kPatience);
}

void LinkEnd::write_hello(Outbox& to, Instant now) const {
    Call call{nonce, Call::time_of(now), uint16_t(std::min<size_t>(path_.mtu.bytes(), UINT16_MAX))};
    const Bytes content =
        group_ ? written(group_->hello(call, std::max(path_.rate(), 1.0))) : call.bytes();
    write_frame({Kind::kHello, false, group_ ? id_ : 0, view_into(content)}, {}, to);
}

// A neighbour that never answers a call may answer what it is sent one way.
Outbox LinkEnd::greeting(Instant now) {
    Outbox greeting;
    greeting.is_call = !group_;
    write_hello(greeting, now);
    if (const auto latest = std::exchange(latest_one_way_, {});
        latest && !has_reports() && !setting_.options.is_encrypted)
        greeting.departures.push_back(*latest);
    return greeting;
}

void LinkEnd::call(Instant now) {
    write_hello(group_ ? path_.outbox : hellos, now);
    first_call_at_ = std::min(first_call_at_, now);
    const Seconds gap = std::max(kCallGapShare * (now - first_call_at_), kFirstCallGap);
    call_at_ = now + std::min(gap, group_ ? kGroupCallGap : kLongestCallGap);
    if (now > wanted_at_ + kLongestCallGap) call_at_ = kNever;
}

// Time

void LinkEnd::advance(Instant now) {
    if (calls_ && has_reports() &&
        now >= heard_at + kLapse + kTripsToLapse * path_.answer_time().measured()) {
        const Instant since = path_.awaited_since;
        begin(State::kCalling, now);
        path_.forget_rate();
        path_.awaited_since = since;
    }
    if (now >= patience_ends()) begin(State::kUnanswered, now);
    if (now >= call_at_) call(now);
    if (now >= challenge_at_) {
        send_control(Kind::kChallenge, view_into(written(Challenge{challenge_})));
        const Seconds gap = path_.answer_time().smoothed() + kFirstCallGap;
        challenge_at_ = now + std::min(gap, kLongestChallengeGap);
    }
    if (now >= overdue_at()) {
        asked_again_at_ = now;
        long_.send_probe(0, now);
        if (calls_) write_hello(hellos, now);
    }
    if (short_) short_->resend(now);
    if (has_reports() && now >= path_.probe_at(poll_gap)) long_.send_probe(0, now);
    if (has_reports() && now >= reporter_.due()) report(now);
}

// A neighbour that has been restarted cannot read a short frame, or tell whose it is. So silence is
// met with a long one, and with a hello.
Instant LinkEnd::overdue_at() const {
    if (!short_ || path_.awaited_since == kNever) return kNever;
    const Seconds doubt = kTimeoutsToDoubt * path_.timeout() + kFirstCallGap;
    const Seconds gap =
        std::min(kCallGapShare * (asked_again_at_ - path_.awaited_since), kLongestChallengeGap);
    const Instant due =
        std::max(path_.awaited_since + doubt, asked_again_at_ + std::max(gap, path_.timeout()));
    return std::max(due, path_.allowed_at());
}

Instant LinkEnd::due() const {
    const Instant resend_at = short_ && short_->has_lost_fragments() ? path_.ready_at() : kNever;
    const Instant soonest =
        std::min({call_at_, challenge_at_, patience_ends(), overdue_at(), resend_at});
    return has_reports() ? std::min({soonest, path_.probe_at(poll_gap), reporter_.due()}) : soonest;
}

// Sending

void LinkEnd::post(Note note, uint64_t subject, Instant now) {
    if (has_reports())
        reporter_.post(note, subject);
    else
        signal(note, now);
}

void LinkEnd::signal(Note note, Instant now) {
    if (carries(/*is_one_way=*/false)) setting_.one_way.carry(*this, note, now);
}

// A report must get through even where only its sender knows of a short MTU.
size_t LinkEnd::room_in_report() const {
    constexpr size_t kCommonMtu = 576, kLongestReport = 1280;
    if (!has_reports()) return kLargestDatagram;
    const size_t limit = std::clamp(path_.ip_bytes(longest_heard_), kCommonMtu, kLongestReport);
    return limit - path_.ip_bytes(Frame::kOverhead);
}

// `overhead` is what the report costs beside its content. One that has no room is not made.
Bytes LinkEnd::write_report(size_t room, size_t overhead, Instant now) {
    constexpr size_t kLongestHead = 20;
    Report report = reporter_.report(now);
    report.member = member_;
    Notes notes(room - std::min(room, kLongestHead + report.missing.size()));
    const bool rides = overhead == 0;
    if (rides && notes.room() < kShortestReport / 2) return {};
    setting_.events.write_notes(*this, notes);
    if (!rides) reporter_.add_posted(notes, now);
    report.notes = notes.view();
    Writer content;
    if (short_)
        report.short_fields(content);
    else
        report.fields(content, is_group());
    reporter_.note_reported(report, overhead + content.bytes.size(), now);
    return content.bytes;
}

void LinkEnd::report(Instant now) {
    const size_t overhead = path_.ip_bytes(short_ ? ShortFrame::kOverhead : Frame::kOverhead);
    const Bytes content = write_report(room_in_report(), overhead, now);
    if (!short_) return send_control(Kind::kReport, view_into(content));
    if (!path_.may_send(content.size() + ShortFrame::kOverhead)) return;
    Writer scratch;
    ShortFrame frame{ShortFrame::Form::kReport, false, reporter_.reports()};
    path_.credit -= double(frame.write(view_into(content), id_, !leads_on, scratch, path_.outbox));
}

size_t LinkEnd::send(const Parcel& parcel, Instant now) {
    if (has_reports()) return short_ ? short_->send(parcel, now) : long_.send(parcel, now);
    return carries(parcel.is_one_way) ? setting_.one_way.carry(*this, parcel, now) : 0;
}

void LinkEnd::send_control(Kind kind, View content) {
    if (path_.may_send(content.size + Frame::kOverhead))
        path_.credit -= double(write_frame({kind, !leads_on, id_, content}, {}, path_.outbox));
}

void LinkEnd::send_one_way(View datagram, Instant now, bool is_counted, bool is_probe) {
    if (!path_.may_send(1)) return;
    path_.outbox.add_copy(datagram);
    if (is_counted)
        path_.note_sent({}, datagram.size, is_probe, now);
    else
        path_.spend(datagram.size, now);
    if (calls_) latest_one_way_ = path_.outbox.departures.back();
}

}  // namespace batskit
