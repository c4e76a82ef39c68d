#include "link/link_end.hpp"

namespace batskit {
namespace {

// How long a call may go unanswered before the link counts as one-way. What it then carries can be
// replayed, so with a key it is worth waiting for as long as RFC 6298 first does.
constexpr Seconds kPatience = 250ms, kPatienceWithAKey = 1s;
// The gap between two hellos is this share of the time since the first, within these bounds.
constexpr double kCallGapShare = 1.0 / 8;
constexpr Seconds kFirstCallGap = 5ms, kLongestCallGap = 1s, kLongestChallengeGap = 250ms;
constexpr Seconds kGroupCallGap = 100ms;  // between the hellos that keep a group's terms known
constexpr Seconds kLapse = 10s;           // without a word, after which the caller starts anew
constexpr double kAmplification = 3;      // RFC 9000, section 8

struct Challenge {
    uint64_t nonce;

    template <class Io>
    void fields(Io& io) {
        io.field(nonce);
    }
};

}  // namespace

LinkEnd::LinkEnd(const LinkSetting& setting, uint64_t seed, bool leads_on, State state)
    : Link(leads_on), setting_(setting), random_(seed), state_(state),
      path_(setting.options, [this](const SentFrame& frame, bool arrived, Instant now) {
          setting_.events.settle(*this, frame.cargo->kind, frame.tag, arrived, now);
      }) {}

LinkEnd::LinkEnd(const LinkSetting& setting, uint64_t seed, bool calls)
    : LinkEnd(setting, seed, true, calls ? State::kCalling : State::kUnanswered) {
    calls_ = calls;
    nonce = random_.next();
}

LinkEnd::LinkEnd(const LinkSetting& setting, uint64_t seed, const Peer& peer,
                 std::optional<uint64_t> id, Instant now)
    : LinkEnd(setting, seed, false, id ? State::kOpen : State::kUnanswered) {
    id_ = id.value_or(0);
    member_ = uint32_t(random_.next()) | 1;
    heard_at = now;
    path_.peer = peer;
    path_.mtu.set_local_limit(setting.options.mtu);
    path_.begin(has_reports(), /*keeps_numbers=*/false, now);
    if (is_group()) reporter_.least_gap = kGroupCallGap;
}

void LinkEnd::set_peer(const Peer& peer, size_t mtu, bool is_group) {
    path_.trusted = path_.peer = peer;
    path_.mtu.set_local_limit(mtu);
    if (!is_group || group_) return;
    group_.emplace();
    id_ = random_.next() % kGroupBit | kGroupBit;
}

Feedback LinkEnd::feedback() const {
    if (state_ == State::kOpen) return is_group() ? Feedback::kSample : Feedback::kFull;
    return state_ == State::kCalling ? Feedback::kAwaited : Feedback::kNone;
}

// Arrivals

bool LinkEnd::take(const Frame& frame, size_t bytes, const Peer& from, Instant now) {
    if (frame.kind == Kind::kHello) {  // the node answers it
        hear(bytes, nullptr, now);
        if (is_group()) take_group_hello(frame.content);
        return true;
    }
    if (frame.kind == Kind::kWelcome) return take_welcome(frame, bytes, now);
    if (frame.link != id_ || (state_ != State::kOpen && !group_)) return false;
    if (frame.kind == Kind::kReport) return take_report(frame, bytes, from, now);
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

void LinkEnd::take_group_hello(View content) {
    const GroupHello hello = read_as<GroupHello>(content).value_or(GroupHello());
    // Members that began together must not go on reporting together.
    const double spread = 0.75 + random_.below(512) / 1024.0;
    reporter_.least_gap =
        hello.leader == member_ ? kNoTime : Seconds(spread * hello.report_gap * 1ms);
    if (!reporter_.window.started()) reporter_.want_report();
}

bool LinkEnd::take_welcome(const Frame& frame, size_t bytes, Instant now) {
    const auto call = read_as<Call>(frame.content);
    if (!calls_ || group_ || !call || call->nonce != nonce || frame.link & kGroupBit) return false;
    if (state_ != State::kOpen || frame.link != id_) {
        id_ = frame.link;
        begin(State::kOpen, now);
        const Seconds taken = uint32_t(Call::time_of(now) - call->time) * Call::kTimeUnit;
        if (taken <= kLapse) path_.guess_round_trip(taken);
    }
    hear(bytes, nullptr, now);
    return true;
}

// Only a frame that is newer than all before it may say `from` where the neighbour now speaks.
void LinkEnd::hear(size_t bytes, const Peer* from, Instant now) {
    heard_at = now;
    if (from && !(*from == path_.peer)) {
        path_.peer = *from;
        path_.credit = 0;
        challenge_ = random_.next();
        challenge_at_ = path_.is_trusted() ? kNever : now;
    } else if (from && !path_.trusted && !is_group() && challenge_at_ == kNever) {
        path_.trusted = path_.peer;  // it knows the id, which was sent to this address alone
    }
    path_.credit += kAmplification * double(bytes);
}

void LinkEnd::hear_one_way(size_t bytes, const Peer& from, Instant now) {
    speaker = from.address;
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
    reporter_.note(frame, path_.ip_bytes(bytes), now);
    LinkEvents& events = setting_.events;
    if (frame.cargo) events.take_parcel(*this, frame.kind, frame.content, frame.number, now);
    if (frame.kind != Kind::kFragment) return true;
    if (const auto fragment = read_as<Fragment>(frame.content))
        if (const auto whole = fragments_.add(frame.number, *fragment))
            events.take_parcel(*this, fragment->kind, view_into(*whole), frame.number, now);
    return true;
}

bool LinkEnd::take_report(const Frame& frame, size_t bytes, const Peer& from, Instant now) {
    Report report;
    Reader reader(frame.content);
    report.fields(reader, is_group());
    if (!reader.sound || report.end > path_.sent().next_number() || report.span > report.end)
        return false;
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
    if (!group_ || report.member == group_->leader()) path_.take_fates(report, now);
    return true;
}

// The call

void LinkEnd::begin(State state, Instant now) {
    const State before = std::exchange(state_, state);
    // A group's link keeps its id, and so its numbers.
    path_.begin(has_reports(), /*keeps_numbers=*/is_group(), now);
    if (before == State::kUnanswered) path_.forget_rate();
    reporter_ = Reporter();
    fragments_ = Reassembly();
    last_report_ = 0;
    if (state == State::kUnanswered) return;
    calling_since_ = first_call_at_ = call_at_ = path_.awaited_since = kNever;
    if (state == State::kCalling) nonce = random_.next();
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
    if (state_ != State::kCalling) return kNever;
    return calling_since_ + (path_.is_authenticated() ? kPatienceWithAKey : kPatience);
}

void LinkEnd::write_hello(Outbox& to, Instant now) const {
    const Call call{nonce, Call::time_of(now)};
    const Bytes content =
        group_ ? written(group_->hello(call, std::max(path_.rate(), 1.0))) : written(call);
    write_frame({Kind::kHello, false, group_ ? id_ : 0, view_into(content)}, {}, to);
}

// A neighbour that never answers a call may answer what it is sent one way.
Outbox LinkEnd::greeting(Instant now) {
    Outbox greeting;
    write_hello(greeting, now);
    if (const auto latest = std::exchange(latest_one_way_, {}); latest && !has_reports())
        greeting.departures.push_back(*latest);
    return greeting;
}

void LinkEnd::call(Instant now) {
    write_hello(path_.outbox, now);
    first_call_at_ = std::min(first_call_at_, now);
    const Seconds gap = std::max(kCallGapShare * (now - first_call_at_), kFirstCallGap);
    call_at_ = now + std::min(gap, group_ ? kGroupCallGap : kLongestCallGap);
    if (now > wanted_at_ + kLongestCallGap) call_at_ = kNever;
}

// Time

void LinkEnd::advance(Instant now) {
    if (calls_ && has_reports() && now >= heard_at + kLapse) {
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
    if (has_reports() && now >= path_.probe_at(poll_gap)) send_probe(0, now);
    if (has_reports() && now >= reporter_.due()) report(now);
}

Instant LinkEnd::due() const {
    const Instant soonest = std::min({call_at_, challenge_at_, patience_ends()});
    return has_reports() ? std::min({soonest, path_.probe_at(poll_gap), reporter_.due()}) : soonest;
}

// Sending

void LinkEnd::post(Note note, uint64_t subject, Instant now) {
    if (has_reports())
        reporter_.post(note, subject);
    else
        signal(note, now);
}

// A report must get through even where only its sender knows of a short MTU.
size_t LinkEnd::room_in_report(size_t bitmap_bytes) const {
    constexpr size_t kLongestReport = 1280, kReportHead = 40;
    if (!has_reports()) return kLargestDatagram;
    const size_t limit =
        std::clamp(path_.ip_bytes(longest_heard_), PathMtu::kSmallest, kLongestReport);
    return limit - std::min(limit, path_.ip_bytes(kReportHead + bitmap_bytes));
}

void LinkEnd::report(Instant now) {
    Report report = reporter_.report(now);
    report.member = member_;
    Notes notes(room_in_report(report.missing.size()));
    setting_.events.write_notes(*this, notes);
    reporter_.add_posted(notes);
    report.notes = notes.view();
    Writer content;
    report.fields(content, is_group());
    send_control(Kind::kReport, content.view());
    reporter_.note_reported(path_.ip_bytes(Frame::kOverhead + content.bytes.size()), now);
}

size_t LinkEnd::send(const Parcel& parcel, Instant now) {
    if (!has_reports()) return setting_.one_way.carry(*this, parcel, now);
    const auto& [cargo, tag, head, body] = parcel;
    const size_t size = head.size + body.size;
    const size_t room = std::min(path_.mtu.bytes() - path_.ip_bytes(Frame::kOverhead),
                                 kLargestDatagram - kLongestEnvelope - Frame::kOverhead);
    if (size <= room) {
        path_.mtu.note_whole();
        Frame frame{cargo.kind};
        frame.cargo = &cargo;
        frame.content = head;
        return send_frame(frame, body, {{}, &cargo, tag}, now);
    }
    Writer whole;
    whole.remainder(head);
    whole.remainder(body);
    const size_t each = room - Fragment::kHeaderBytes, count = (size + each - 1) / each;
    size_t bytes = 0;
    for (size_t i = 0; i < count; ++i) {
        const size_t first = size * i / count, end = size * (i + 1) / count;
        const View part{whole.bytes.data() + first, end - first};
        const Bytes fragment = written(Fragment{cargo.kind, uint8_t(i), uint8_t(count), part});
        bytes += send_frame({Kind::kFragment}, view_into(fragment),
                            {{}, &cargo, tag, /*continues=*/i + 1 < count}, now);
    }
    if (const auto longer = path_.mtu.note_split())
        send_probe(std::min(*longer - path_.ip_bytes(0), size + Frame::kOverhead), now);
    return bytes;
}

size_t LinkEnd::send_frame(Frame frame, View body, SentFrame record, Instant now) {
    frame.returning = !leads_on;
    frame.link = id_;
    frame.number = path_.sent().next_number();
    frame.outstanding = uint16_t(path_.sent().size());
    frame.round_trip = path_.round_trip_code;
    const size_t bytes = write_frame(frame, body, path_.outbox);
    path_.note_sent(record, bytes, /*is_probe=*/frame.kind == Kind::kProbe && body.size == 0, now);
    return bytes;
}

void LinkEnd::send_probe(size_t datagram_bytes, Instant now) {
    const Bytes padding(datagram_bytes - std::min(datagram_bytes, Frame::kOverhead));
    send_frame({Kind::kProbe}, view_into(padding), {}, now);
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
