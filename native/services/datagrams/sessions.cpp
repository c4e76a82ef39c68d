#include "services/datagrams/sessions.hpp"

namespace batskit::datagrams {
namespace {

constexpr Seconds kSessionMemory = 150s;  // of silence
constexpr Seconds kKeepAlive = 2s;        // which keeps the way back open through firewalls
// Between a stream's statuses. Where a link has no reports, they are all that comes back.
constexpr Seconds kStatusGap = 200ms, kStatusGapWithoutReports = 25ms;

// How the exit's caller knows a flow: its session and its number, as they lie in memory.
struct FlowName {
    uint32_t session, flow;
};

}  // namespace

std::shared_ptr<End> Sessions::add_end(uint32_t service, size_t piece_bytes,
                                       std::optional<Terms> terms, Instant now) {
    if (piece_bytes == 0 || piece_bytes > UINT16_MAX)
        throw std::invalid_argument("the size of a piece is out of range");
    if (terms && (terms->delay == 0 || terms->links == 0))
        throw std::invalid_argument("a tunnel needs some delay and a link");
    End& end = *ends_.emplace_back(std::make_shared<End>(End{!terms, service, piece_bytes, now}));
    if (terms) {
        Session& session = open_session(uint32_t(site_.draw()), &end, now);
        session.forward->stream.terms = *terms;
        session.forward->stream.terms.is_named = service != 0;
        session.keep_alive_at = now;
    }
    // Those that have passed through so far will be opened anew, to end here.
    sessions_.remove_if([&](const Session& one) {
        const Stream& stream = one.forward->stream;
        return !one.end && exit_for(one.id, {stream.id(), 0, 1, stream.terms});
    });
    return ends_.back();
}

void Sessions::remove_end(const End& end) {
    sessions_.remove_if([&](const Session& session) { return session.end == &end; });
    const auto is_it = [&](const auto& one) { return one.get() == &end; };
    ends_.erase(std::remove_if(ends_.begin(), ends_.end(), is_it), ends_.end());
}

End* Sessions::exit_for(uint32_t session, const BatchHeader& of) const {
    for (const auto& end : ends_)
        if (end->is_exit && of.terms.is_named == (end->service != 0) &&
            (!of.terms.is_named || is_of_service(of.stream, session, end->service)))
            return end.get();
    return nullptr;
}

// Only the node before may open one.
Sessions::Session* Sessions::session_for(const Content& content, const Link& link, Instant now) {
    for (Session& one : sessions_)
        if (content.context ? one.id == content.context->session
                            : one.coming_by(link).stream.id() == content.of.stream)
            return (link.leads_on ? one.is_exits() : one.is_entrys()) ? nullptr : &one;
    if (!content.context || link.leads_on) return nullptr;
    End* const exit = exit_for(content.context->session, content.of);
    if (!exit && site_.hops.links.empty()) return nullptr;

    const auto is_others = [](const Session& one) { return !one.is_entrys(); };
    const auto is_idler = [](const Session& one, const Session& other) {
        return std::pair(one.is_entrys(), one.heard_at) <
               std::pair(other.is_entrys(), other.heard_at);
    };
    if (size_t(std::count_if(sessions_.begin(), sessions_.end(), is_others)) == kMostSessions)
        sessions_.erase(std::min_element(sessions_.begin(), sessions_.end(), is_idler));
    return &open_session(content.context->session, exit, now);
}

Sessions::Session& Sessions::open_session(uint32_t id, End* end, Instant now) {
    using Place = Stream::Place;
    Session& session = sessions_.emplace_back(Session{id, end, now});
    const auto application = [this, &session](uint32_t flow, View datagram) {
        return deliver(session, flow, datagram);
    };
    const auto direction = [&](bool is_first, std::function<Outlet*()> outlet) {
        const Place place = !end ? Place::kMiddle : is_first ? Place::kFirst : Place::kLast;
        const bool is_entrys = is_first && session.is_entrys() && end->service;
        const uint32_t stream = is_entrys ? first_stream(id, end->service) : uint32_t(site_.draw());
        return Direction{Stream(place, id, stream, outlet, application, totals)};
    };
    session.forward.emplace(direction(session.is_entrys(), [this, &session] {
        return outlet_for(session.route.next_hop(site_.hops, now_));
    }));
    session.returning.emplace(direction(session.is_exits(), [this, &session] {
        return outlet_for(session.forward->way_back.link());
    }));
    return session;
}

Outlet* Sessions::outlet_for(Link* link) {
    return link ? &outlets_.try_emplace(link, *link, totals).first->second : nullptr;
}

// From the application, and to it

void Sessions::take_datagrams(End& end, const Inbox& inbox, const std::string& where, Instant now) {
    FlowName name{};
    if (end.is_exit && where.size() == sizeof name) std::memcpy(&name, where.data(), sizeof name);
    for (Session& session : sessions_) {
        if (session.end != &end || (end.is_exit && session.id != name.session)) continue;
        Stream& stream = end.is_exit ? session.returning->stream : session.forward->stream;
        stream.terms = session.forward->stream.terms;
        const size_t piece_bytes = stream.has_reports() ? end.piece_bytes : end.one_way_piece_bytes;
        for (const auto& [datagram, sender, secured] : inbox.arrivals) {
            const std::string address(sender.bytes, sender.bytes + sender.length);
            const uint32_t flow = end.is_exit ? name.flow : end.clients.flow_of(where + address);
            stream.take_datagram(flow, datagram, piece_bytes, now);
        }
    }
    keep_within_memory(now);
}

bool Sessions::deliver(const Session& session, uint32_t flow, View datagram) {
    End& end = *session.end;
    const FlowName name{session.id, flow};
    const std::string own(reinterpret_cast<const char*>(&name), sizeof name);
    const std::string* const to = end.is_exit ? &own : end.clients.address_of(flow);
    if (to) end.deliveries[*to].add_copy(datagram);
    return to;
}

// From a neighbour

void Sessions::take_parcel(Link& link, Kind, View bytes, uint64_t number, Instant now) {
    const std::optional<Content> content = read_as<Content>(bytes);
    if (!content || !content->is_possible()) return site_.intake.drop(Cause::kCorrupt);
    Session* const session = session_for(*content, link, now);
    if (!session && content->context && !link.leads_on) turn_away(link, content->of.stream, now);
    if (!session) return site_.intake.drop(Cause::kForeign);

    Direction& direction = session->coming_by(link);
    const BatchHeader& of = content->of;
    if (const auto& context = content->context) {
        // What has come round a loop of relays has crossed more links than it had the first time.
        const bool is_further = context->hop > direction.links_before;
        if (context->hop == UINT8_MAX || (is_further && direction.way_back.has_another(link, now)))
            return site_.intake.drop(Cause::kDuplicate);
        if (direction.way_back.turn_to(link, number, now)) {
            direction.links_before = context->hop;
            direction.stream.take_context(of.stream, context->hop, of.terms, now);
        }
    }
    direction.way_back.note_use(link, now);
    session->heard_at = now;
    direction.has_news = true;
    const Seconds gap = link.has_reports() ? kStatusGap : kStatusGapWithoutReports;
    direction.status_at = std::min(direction.status_at, now + gap);
    // An entry that starts again has a new session, so only an exit can meet its own past.
    const Instant restarted_at = session->is_exits() ? session->end->started : kLongAgo;
    if (const auto cause = direction.stream.take_data(*content, restarted_at, now))
        site_.intake.drop(*cause);
    keep_within_memory(now);
}

// The node before may have another next hop to try.
void Sessions::turn_away(Link& link, uint32_t stream, Instant now) {
    StatusNote note{stream, {}};
    note.status.troubles.unanswered = note.status.troubles.has_no_exit = true;
    link.post({kStatusNote, view_into(written(note))}, stream, now);
}

void Sessions::take_note(Link& link, Note note, Instant now) {
    const auto found =
        note.letter == kStatusNote ? read_as<StatusNote>(note.content) : std::nullopt;
    for (Session& session : sessions_) {
        Direction& direction = session.leaving_by(link);
        if (!found || direction.stream.id() != found->stream) continue;
        if (link.leads_on && &link != session.route.next_hop(site_.hops, now)) continue;
        const bool is_dead_end = link.leads_on && found->status.troubles.has_no_exit;
        if (is_dead_end && session.route.pass_over(link, site_.hops, now)) {
            direction.stream.keep_alive(now);  // which tries the next
            continue;
        }
        direction.stream.take_status(found->status, now);
        if (is_dead_end) direction.status_at = now;
    }
}

void Sessions::settle(Link& link, Kind, uint64_t tag, bool arrived, Instant now) {
    outlet_for(&link)->settle(tag, arrived, now);
}

void Sessions::restart(Link& link) {
    for (Session& session : sessions_) {
        session.leaving_by(link).stream.channel().forget(link);
        session.coming_by(link).way_back.restart(link);
    }
}

void Sessions::forget(Link& link) {
    restart(link);
    outlets_.erase(&link);
    for (Session& session : sessions_) session.coming_by(link).way_back.forget(link);
}

// To a neighbour

void Sessions::send_status(Direction& direction, Instant now) {
    const Stream& stream = direction.stream;
    Link* const link = direction.way_back.link();
    const Bytes note = written(StatusNote{stream.id(), stream.status(now)});
    if (link) link->post({kStatusNote, view_into(note)}, stream.id(), now);
    // Without reports, only the status after this one will count the latest losses.
    const bool repeats = std::exchange(direction.has_news, false) && link && !link->has_reports();
    direction.status_at = repeats ? now + kStatusGapWithoutReports : kNever;
}

void Sessions::advance(Instant now) {
    now_ = now;
    sessions_.remove_if([&](const Session& session) {
        return !session.is_entrys() && now > session.heard_at + kSessionMemory;
    });
    for (Session& session : sessions_) {
        if (now >= session.keep_alive_at) {
            session.forward->stream.keep_alive(now);
            session.keep_alive_at = now + kKeepAlive;
        }
        for (Direction* direction : {&*session.forward, &*session.returning}) {
            direction->stream.advance(now);
            if (now >= direction->status_at) send_status(*direction, now);
        }
    }
    // Every hop is called, so that one whose silence has ended is used again.
    if (!sessions_.empty() && site_.hops.links.size() > 1)
        for (const auto& [hop, link] : site_.hops.links) link->want_answer(now);
    for (auto& [link, outlet] : outlets_) outlet.advance(now);
}

bool Sessions::has_waiting(const Link& link) const {
    const auto found = outlets_.find(&link);
    return found != outlets_.end() && found->second.has_waiting();
}

Instant Sessions::due() const {
    Instant due = kNever;
    for (const Session& session : sessions_)
        for (const Direction* one : {&*session.forward, &*session.returning})
            due = std::min({due, session.keep_alive_at, one->stream.due(), one->status_at});
    for (const auto& [link, outlet] : outlets_) due = std::min(due, outlet.due());
    return due;
}

// Counts

void Sessions::keep_within_memory(Instant now) {
    while (memory() > kMemory) {
        Stream* largest = nullptr;
        for (Session& session : sessions_)
            for (Stream* stream : {&session.forward->stream, &session.returning->stream})
                if (!largest || stream->memory() > largest->memory()) largest = stream;
        largest->shed(now);
    }
}

std::vector<Sessions::SessionStatus> Sessions::status(const End& end, Instant now) const {
    const auto of = [&](const Stream& stream) {
        return StreamStatus{stream.status(now), stream.is_measured(now), stream.datagrams_taken};
    };
    std::vector<SessionStatus> found;
    for (const Session& session : sessions_) {
        if (session.end != &end) continue;
        found.push_back({session.id, now - session.heard_at, session.forward->stream.terms,
                         of(session.forward->stream), of(session.returning->stream)});
        if (end.is_exit) std::swap(found.back().sent, found.back().received);
    }
    return found;
}

size_t Sessions::memory() const {
    size_t memory = 0;
    for (const Session& session : sessions_)
        memory += session.forward->stream.memory() + session.returning->stream.memory();
    return memory;
}

}  // namespace batskit::datagrams
