#include "tunnel/sessions.hpp"

namespace batskit::tunnel {
namespace {

// With a key, plain datagrams need clocks that agree to this many milliseconds. A session is
// remembered for longer, in seconds, so that every replay is either known or too old.
constexpr uint64_t kClockTolerance = 60'000;
constexpr double kSessionMemory = 150;
// An entry sends a keep-alive this often, in seconds, which keeps the way back open through
// firewalls.
constexpr double kKeepAlive = 2;
// Seconds between a stream's statuses. On a plain link they also carry the losses.
constexpr double kStatusGap = 0.2, kPlainStatusGap = 0.025;

std::string address_of(const std::string& route, const Address& address) {
    return route + std::string(reinterpret_cast<const char*>(address.bytes), address.length);
}

// How the exit's caller knows a flow: its session and its number, as they lie in memory.
struct FlowName {
    uint32_t session, flow;
};

}  // namespace

Sessions::Sessions(Node& node, Role role, size_t piece_bytes, const Terms& terms, Time time)
    : node_(node), role_(role), piece_bytes_(piece_bytes), started_(time.now), now_(time.now) {
    if (piece_bytes < kSmallestPiece || piece_bytes > UINT16_MAX)
        throw std::invalid_argument("the size of a piece is out of range");
    if (terms.delay == 0 || terms.links == 0)
        throw std::invalid_argument("a tunnel needs some delay and a link");
    if (node.next_hops().empty() != (role == Role::kExit))
        throw std::invalid_argument("all nodes but the exit need a next hop");
    if (role != Role::kEntry) return;
    open_session(uint32_t(node.fresh_seed()), time).forward->stream.terms = terms;
    keep_alive_at_ = time.now;
}

Sessions::Session* Sessions::find_session(uint32_t id) {
    for (Session& session : sessions_)
        if (session.id == id) return &session;
    return nullptr;
}

Sessions::Session& Sessions::open_session(uint32_t id, Time time) {
    if (sessions_.size() == kMostSessions) {
        const auto idler = [](const Session& one, const Session& other) {
            return one.heard_at < other.heard_at;
        };
        close_session(std::min_element(sessions_.begin(), sessions_.end(), idler));
    }
    Session& session = sessions_.emplace_back();
    session.id = id;
    session.not_before = forgotten_stamp_;
    session.heard_at = time.now;
    const auto application = [this, &session](uint32_t flow, View datagram) {
        return deliver(session, flow, datagram);
    };
    const auto direction = [&](bool returning, Role first, Role last,
                               std::function<Outlet*()> outlet) {
        using Place = Stream::Place;
        const Place place = role_ == first  ? Place::kFirst
                            : role_ == last ? Place::kLast
                                            : Place::kMiddle;
        const PlainHeader header{returning, 0, id, first_number(time)};
        return Direction{Stream(place, header, node_.fresh_seed(), std::move(outlet), application),
                         PlainArrivals(time)};
    };
    session.forward.emplace(direction(false, Role::kEntry, Role::kExit,
                                      [this] { return outlet_for(best_next_hop()); }));
    session.returning.emplace(direction(true, Role::kExit, Role::kEntry, [this, &session] {
        return outlet_for(session.forward->from);
    }));
    return session;
}

void Sessions::close_session(std::list<Session>::iterator session) {
    forgotten_stamp_ = std::max(forgotten_stamp_, session->last_stamp + 1);
    for (const Direction* one : {&*session->forward, &*session->returning}) {
        closed_packets_ += one->stream.channel().packets_sent;
        closed_batches_ += one->stream.batches_sent;
    }
    sessions_.erase(session);
}

// A tunnel takes one way: the first that answers, or else the first of all.
Link* Sessions::best_next_hop() const {
    for (Link& link : node_.next_hops())
        if (link.silence(now_) < Outlet::kLongestSilence) return &link;
    return node_.next_hops().empty() ? nullptr : &node_.next_hops().front();
}

Outlet* Sessions::outlet_for(Link* link) {
    return link ? &outlets_.try_emplace(link, *link).first->second : nullptr;
}

// From the application, and to it

void Sessions::take_datagrams(const Inbox& inbox, const std::string& where, double now) {
    if (role_ == Role::kEntry) {
        for (const auto& [datagram, sender] : inbox.arrivals) {
            const uint32_t flow = flow_of(address_of(where, sender));
            sessions_.front().forward->stream.take_datagram(flow, datagram, piece_bytes_, now);
        }
    } else if (role_ == Role::kExit && where.size() == sizeof(FlowName)) {
        FlowName name;
        std::memcpy(&name, where.data(), sizeof name);
        Session* const session = find_session(name.session);
        if (!session) return;
        Stream& stream = session->returning->stream;
        stream.terms = session->forward->stream.terms;
        for (const Inbox::Arrival& arrival : inbox.arrivals)
            stream.take_datagram(name.flow, arrival.content, piece_bytes_, now);
    }
    keep_within_memory(now);
}

uint32_t Sessions::flow_of(const std::string& client) {
    auto found = clients_.find(client);
    if (found == clients_.end()) {
        if (clients_.size() == kMostClients) {
            const auto idlest = std::min_element(
                clients_.begin(), clients_.end(), [](const auto& one, const auto& other) {
                    return one.second.last_use < other.second.last_use;
                });
            addresses_.erase(idlest->second.flow);
            clients_.erase(idlest);
        }
        addresses_[next_flow_] = client;
        found = clients_.emplace(client, Client{next_flow_++, 0}).first;
    }
    found->second.last_use = ++uses_;
    return found->second.flow;
}

bool Sessions::deliver(const Session& session, uint32_t flow, View datagram) {
    if (role_ == Role::kExit) {
        const FlowName name{session.id, flow};
        deliveries[std::string(reinterpret_cast<const char*>(&name), sizeof name)].add_copy(
            datagram);
        return true;
    }
    const auto address = addresses_.find(flow);
    if (address == addresses_.end()) return false;  // the client has been forgotten
    clients_.at(address->second).last_use = ++uses_;
    deliveries[address->second].add_copy(datagram);
    return true;
}

// From a neighbour

void Sessions::take_content(Link& link, Kind, View bytes, uint64_t number, Time time) {
    std::optional<Content> content = read_content(bytes);
    if (!content) return node_.intake.drop(Cause::kCorrupt);
    if (role_ == (link.calls ? Role::kExit : Role::kEntry))
        return node_.intake.drop(Cause::kForeign);
    const BatchHeader& of = content->of();
    Session* session = content->context ? find_session(content->context->session) : nullptr;
    if (content->context && !session && !link.calls)
        session = &open_session(content->context->session, time);
    for (Session& one : sessions_)
        if (!content->context && one.coming_by(link).stream.id() == of.stream) session = &one;
    if (!session) return node_.intake.drop(Cause::kForeign);

    Direction& direction = session->coming_by(link);
    if (content->context && (direction.from != &link || number >= direction.context_number)) {
        direction.stream.take_context(of.stream, content->context->hop, of.terms, time.now);
        direction.context_number = number;
    }
    direction.from = &link;
    direction.framed_at = time.now;
    if (const auto cause = take_data(*session, direction, content->body, time.now))
        node_.intake.drop(*cause);
}

void Sessions::take_plain(View datagram, const FindLink& find_link, Time time) {
    Message message;
    if (const Flaw flaw = read_message(datagram, message); flaw != Flaw::kNone)
        return node_.intake.refuse(flaw);
    const bool is_data = !std::holds_alternative<PlainReport>(message.body);
    Link* const link = find_link(is_data, message.link.hop);
    const std::optional<Cause> cause = link ? take_message(message, *link, time) : std::nullopt;
    if (cause && is_data) node_.intake.drop(*cause);
}

// The node's start is told from the steady clock, so that it holds when the wall clock is set.
bool Sessions::is_timely(const PlainHeader& header, const Session* session, Time time) {
    const bool agrees = header.stamp + kClockTolerance >= time.stamp &&
                        header.stamp <= time.stamp + kClockTolerance;
    stale += !agrees;
    const uint64_t earliest = session ? session->not_before : forgotten_stamp_;
    return agrees &&
           double(header.stamp) + 1 >= double(time.stamp) - 1000 * (time.now - started_) &&
           (header.stamp >= earliest || earliest > time.stamp + kClockTolerance);
}

std::optional<Cause> Sessions::take_message(const Message& message, Link& link, Time time) {
    const PlainHeader& header = message.link;
    const PlainReport* const report = std::get_if<PlainReport>(&message.body);
    // Forward data comes from the entry's side, and so do the reports on returning data.
    if (link.calls == (header.returning == (report != nullptr))) return Cause::kForeign;
    if (role_ == (link.calls ? Role::kExit : Role::kEntry)) return Cause::kForeign;
    const bool strict = node_.options().keyed;
    Session* session = find_session(header.session);
    if (strict && !is_timely(header, session, time)) return Cause::kLate;
    if (!session && (link.calls || report)) return Cause::kForeign;
    if (!session) session = &open_session(header.session, time);

    if (report) {
        Direction& direction = session->leaving_by(link);
        if (header.hop != direction.stream.channel().header.hop) return Cause::kForeign;
        if (!direction.reports.take(header.number, *report, link, strict, time.now))
            return Cause::kDuplicate;
        direction.stream.take_status(report->status, time.now);
        if (!link.calls) link.trust_route();
        return std::nullopt;
    }
    Direction& direction = session->coming_by(link);
    if (const auto cause = direction.arrivals.take(header, strict, time.now)) return cause;
    session->last_stamp = std::max(session->last_stamp, header.stamp);
    std::variant<Source, Repair> body;
    if (const Source* const source = std::get_if<Source>(&message.body))
        body = *source;
    else
        body = std::get<Repair>(message.body);
    // Only a packet that is newer than all before it may say where the way back leads.
    if (direction.arrivals.was_newest && time.now > direction.framed_at + kKeepAlive + kStatusGap) {
        const BatchHeader& of =
            std::visit([](auto& one) -> const BatchHeader& { return one.of; }, body);
        direction.stream.take_context(of.stream, header.hop, of.terms, time.now);
        direction.from = &link;
        direction.framed_at = -kNever;
    }
    return take_data(*session, direction, body, time.now);
}

std::optional<Cause> Sessions::take_data(Session& session, Direction& direction,
                                         const std::variant<Source, Repair>& body, double now) {
    session.heard_at = now;
    const double gap = direction.framed_at > -kNever ? kStatusGap : kPlainStatusGap;
    direction.status_at = std::min(direction.status_at, now + gap);
    // An entry that starts again has a new session, so only an exit can meet its own past.
    const auto cause =
        direction.stream.take_data(body, role_ == Role::kExit ? started_ : -kNever, now);
    keep_within_memory(now);
    return cause;
}

void Sessions::take_note(Link& link, char letter, View note, Time time) {
    const auto found = letter == kStatusNote ? read_status(note) : std::nullopt;
    for (Session& session : sessions_)
        if (Stream& stream = session.leaving_by(link).stream; found && stream.id() == found->first)
            stream.take_status(found->second, time.now);
}

void Sessions::settle(Link& link, Kind, uint64_t tag, bool arrived, Time time) {
    outlet_for(&link)->settle(tag, arrived, time.now);
}

void Sessions::restart(Link& link) {
    for (Session& session : sessions_) {
        session.leaving_by(link).stream.channel().knows_context = nullptr;
        session.coming_by(link).context_number = 0;
    }
}

void Sessions::forget(Link& link) {
    restart(link);
    outlets_.erase(&link);
    for (Session& session : sessions_)
        if (session.forward->from == &link) session.forward->from = nullptr;
}

// To a neighbour

void Sessions::send_status(Session& session, Direction& direction, Time time) {
    direction.status_at = kNever;
    if (!direction.from) return;
    if (direction.framed_at > -kNever) {
        direction.has_status = true;
        return direction.from->want_report();
    }
    const Status status = direction.stream.status(time.now);
    const Bytes report =
        direction.arrivals.report(session.id, &direction == &*session.returning, status, time);
    direction.from->send_plain(view_into(report), time.now);
    if (direction.arrivals.has_uncounted()) direction.status_at = time.now + kPlainStatusGap;
}

void Sessions::write_notes(Link& link, Notes& notes, Time time) {
    for (Session& session : sessions_) {
        Direction& direction = session.coming_by(link);
        if (direction.from != &link || !direction.has_status) continue;
        const Bytes note = write_status(direction.stream.id(), direction.stream.status(time.now));
        direction.has_status = !notes.add(kStatusNote, view_into(note));
    }
}

void Sessions::advance(Time time) {
    now_ = time.now;
    if (time.now >= keep_alive_at_) {
        sessions_.front().forward->stream.keep_alive(time.now);
        keep_alive_at_ = time.now + kKeepAlive;
    }
    for (auto next = sessions_.begin(); next != sessions_.end();) {
        const auto session = next++;
        for (Direction* direction : {&*session->forward, &*session->returning}) {
            direction->stream.advance(time.now);
            if (time.now >= direction->status_at) send_status(*session, *direction, time);
        }
        if (role_ != Role::kEntry && time.now - session->heard_at > kSessionMemory)
            close_session(session);
    }
    // Every hop is called, so that one whose silence has ended is used again.
    if (!sessions_.empty() && node_.next_hops().size() > 1)
        for (Link& link : node_.next_hops()) link.want_answer(time.now);
    for (auto& [link, outlet] : outlets_) outlet.advance(time);
}

bool Sessions::has_waiting(const Link& link) const {
    const auto found = outlets_.find(&link);
    return found != outlets_.end() && found->second.has_waiting();
}

double Sessions::due() const {
    double due = keep_alive_at_;
    for (const Session& session : sessions_)
        for (const Direction* one : {&*session.forward, &*session.returning})
            due = std::min({due, one->stream.due(), one->status_at});
    for (const auto& [link, outlet] : outlets_) due = std::min(due, outlet.due());
    return due;
}

// Counts

void Sessions::keep_within_memory(double now) {
    while (memory() > kMemory) {
        Stream* largest = nullptr;
        for (Session& session : sessions_)
            for (Stream* stream : {&session.forward->stream, &session.returning->stream})
                if (!largest || stream->memory() > largest->memory()) largest = stream;
        largest->shed(now);
    }
}

std::vector<Sessions::SessionStatus> Sessions::status(double now) const {
    const auto of = [&](const Stream& stream) {
        return StreamStatus{stream.status(now), stream.is_measured(now), stream.datagrams_taken};
    };
    std::vector<SessionStatus> found;
    for (const Session& session : sessions_) {
        found.push_back({session.id, now - session.heard_at, session.forward->stream.terms,
                         of(session.forward->stream), of(session.returning->stream)});
        if (role_ == Role::kExit) std::swap(found.back().sent, found.back().received);
    }
    return found;
}

size_t Sessions::memory() const {
    size_t memory = 0;
    for (const Session& session : sessions_)
        memory += session.forward->stream.memory() + session.returning->stream.memory();
    return memory;
}

uint64_t Sessions::packets_sent() const {
    uint64_t count = closed_packets_;
    for (const Session& one : sessions_)
        count += one.forward->stream.channel().packets_sent +
                 one.returning->stream.channel().packets_sent;
    return count;
}

uint64_t Sessions::batches_sent() const {
    uint64_t count = closed_batches_;
    for (const Session& one : sessions_)
        count += one.forward->stream.batches_sent + one.returning->stream.batches_sent;
    return count;
}

}  // namespace batskit::tunnel
