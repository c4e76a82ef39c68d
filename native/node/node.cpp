#include "node/node.hpp"

#include "field/kernel.hpp"

namespace batskit {
namespace {

constexpr Seconds kLinkMemory = 150s;      // of silence, after which a caller is forgotten
constexpr Seconds kTracedLinkMemory = 2s;  // and after which the trace may follow another

bool is_next_hop(const Peer& peer) { return peer.socket < kMostHops; }

}  // namespace

Node::Node(Chance draw, Instant now)
    : site{std::move(draw)}, tunnels(site), files(site), translator(*this, site.intake, now),
      setting{*this, translator, site.draw} {
    for (const Service* service : services_) setting.cargoes.push_back(&service->cargo());
}

void Node::add_hop(size_t index, bool calls) {
    if (index >= kMostHops || site.hops.links.count(index))
        throw std::invalid_argument("there is no room for this next hop");
    LinkEnd& link = links_.emplace_front(setting, calls);
    link.path().peer.socket = uint32_t(index);
    site.hops.add(index, link);
}

void Node::remove_hop(size_t index) {
    close(next_hop(index));
    site.hops.links.erase(index);
}

LinkEnd& Node::next_hop(size_t index) {
    const auto found = site.hops.links.find(index);
    if (found == site.hops.links.end()) throw std::invalid_argument("there is no such next hop");
    return static_cast<LinkEnd&>(*found->second);
}

void Node::take(const Inbox& inbox, uint32_t socket, Instant now, Seconds wall) {
    translator.set_clock(wall);
    site.intake.refuse(Cause::kUnauthenticated, inbox.unauthenticated);
    Frame frame;
    for (const auto& [datagram, sender, session] : inbox.arrivals) {
        prefetch(datagram.data, 0, datagram.size);  // for the checksum
        const Peer from{socket, sender, session};
        if (!session && needs_session(datagram))
            site.intake.refuse(Cause::kUnauthenticated);
        else if (ShortFrame::is_one(datagram))
            take_short_frame(datagram, from, now);
        else if (const Flaw flaw = read_frame(datagram, setting.cargoes, frame);
                 flaw == Flaw::kNone)
            take_frame(frame, datagram.size, from, now);
        else if (flaw == Flaw::kForeign)
            take_other(datagram, from, now);
        else
            site.intake.refuse(flaw);
    }
}

// A link with a way back never goes by the salted key, which has no forward secrecy. It would if it
// was open before the node got its key, or had frames waiting when it began to call again.
bool Node::needs_session(View datagram) const {
    if (!setting.options.is_encrypted) return false;
    Frame frame;
    return ShortFrame::is_one(datagram) ||
           (read_frame(datagram, setting.cargoes, frame) == Flaw::kNone &&
            !(frame.link & kGroupBit));
}

// Whether the loss on purpose spares a datagram. Only data counts as received.
bool Node::is_spared(const Peer& from, bool is_data, uint32_t checksum) {
    // A relay counts only what comes from the sender's side, and a tunnel's entry has no other.
    const bool has_callers = links_.size() > site.hops.links.size();
    if (is_data && !(is_next_hop(from) && has_callers)) return site.intake.admit(checksum);
    return !(is_next_hop(from) ? returning_loss : control_loss).loses(checksum);
}

void Node::take_frame(const Frame& frame, size_t bytes, const Peer& from, Instant now) {
    if (frame.returning != is_next_hop(from)) return site.intake.refuse(Cause::kForeign);
    // The draw goes by the number, since a link's id differs from run to run.
    if (!is_spared(from, frame.is_data(), uint32_t(frame.number))) return;

    LinkEnd* link = nullptr;
    if (is_next_hop(from)) {
        if (frame.kind != Kind::kHello) link = &next_hop(from.socket);
    } else if (frame.kind == Kind::kHello && !(frame.link & kGroupBit)) {
        return answer_hello(frame, bytes, from, now);
    } else if (frame.kind == Kind::kWelcome || frame.kind == Kind::kUnknown) {
        return;
    } else if (const auto found = callers_.find(frame.link); found != callers_.end()) {
        link = found->second;
    } else if (frame.link & kGroupBit) {
        link = &open(from, frame.link, now);
    } else {
        reply({Kind::kUnknown, true, frame.link}, from);
    }
    if (!link || !link->take(frame, bytes, from, now)) {
        if (frame.is_data()) site.intake.drop(link ? Cause::kDuplicate : Cause::kLate);
    } else if (frame.is_data()) {
        trace(*link, now);
    }
}

void Node::take_short_frame(View datagram, const Peer& from, Instant now) {
    std::optional<ShortFrame> frame = ShortFrame::read(datagram);
    LinkEnd* link = is_next_hop(from) ? &next_hop(from.socket) : latest_caller_;
    if (!frame || (link && !link->recognises(*frame))) link = nullptr;
    for (auto one = callers_.begin(); one != callers_.end() && frame && !link && !is_next_hop(from);
         ++one)
        if (one->second->recognises(*frame)) link = latest_caller_ = one->second;
    if (!link) return site.intake.refuse(Cause::kForeign);
    if (!is_spared(from, frame->is_data(), uint32_t(frame->number))) return;
    const bool is_taken = link->take(*frame, datagram.size, from, now);
    if (frame->is_data() && is_taken) trace(*link, now);
    if (frame->is_data() && !is_taken) site.intake.drop(Cause::kDuplicate);
}

void Node::trace(LinkEnd& link, Instant now) {
    if (!records_trace || link.leads_on || &link == traced_) return;
    if (traced_ && now <= traced_->heard_at + kTracedLinkMemory) return;
    if (traced_) traced_->arrivals().record = nullptr;
    (traced_ = &link)->arrivals().record = &trace_;
}

// This end draws the link's id, so no frame that was recorded earlier can pass for one of it.
void Node::answer_hello(const Frame& hello, size_t bytes, const Peer& from, Instant now) {
    std::optional<Call> call = Call::read(hello.content);
    if (!call) return;
    LinkEnd* link = nullptr;
    // Knowing the id is what earns an address its trust.
    for (const auto& [id, one] : callers_)
        if (!one->is_group() && one->nonce == call->nonce &&
            (one->path().is_trusted() || one->path().peer == from))
            link = one;
    while (!link)
        if (const uint64_t id = site.draw() % kGroupBit; !callers_.count(id))
            link = &open(from, id, now);
    link->nonce = call->nonce;
    if (call->mtu && !link->is_lean()) link->become_lean(call->mtu);
    if (!link->path().is_trusted()) link->take(hello, bytes, from, now);
    reply({Kind::kWelcome, true, link->id(), view_into(call->bytes())}, from);
}

// It is never longer than what it answers.
void Node::reply(const Frame& frame, const Peer& to) {
    if (replies_.size() == kMostCallers) return;
    if (!replies_.empty() && replies_.back().first == to && frame.kind == Kind::kUnknown) return;
    Outbox& outbox = replies_.emplace_back(to, Outbox()).second;
    outbox.session = to.session;
    write_frame(frame, {}, outbox);
}

// What is no frame names no link, so its sender's address must.
void Node::take_other(View datagram, const Peer& from, Instant now) {
    const auto find_link = [&](bool is_data, uint32_t checksum) -> LinkEnd* {
        if (!is_spared(from, is_data, checksum)) return nullptr;
        LinkEnd* link = is_next_hop(from) ? &next_hop(from.socket) : nullptr;
        if (link && !(link->path().peer == from) && !link->is_group()) return nullptr;
        for (auto one = links_.begin(); one != links_.end() && !link; ++one)
            if (!one->has_reports() && one->path().peer == from) link = &*one;
        if (!link) link = &open(from, std::nullopt, now);
        link->hear_one_way(datagram.size, from, now);
        return link;
    };
    if (!translator.take(datagram, std::ref(find_link), now)) site.intake.refuse(Cause::kForeign);
}

LinkEnd& Node::open(const Peer& from, std::optional<uint64_t> id, Instant now) {
    if (links_.size() - site.hops.links.size() == kMostCallers) {
        // Strangers make room for each other, before a neighbour who has answered must.
        const auto worth = [](const LinkEnd& link) {
            return std::tuple(link.leads_on, link.path().is_trusted(), link.heard_at);
        };
        close(*std::min_element(links_.begin(), links_.end(),
                                [&](auto& one, auto& other) { return worth(one) < worth(other); }));
    }
    LinkEnd& link = links_.emplace_back(setting, from, id, now);
    if (id) callers_[*id] = &link;
    return link;
}

void Node::close(LinkEnd& link) {
    for (Service* service : services_) service->forget(link);
    translator.forget(link);
    if (!link.leads_on && link.has_reports()) callers_.erase(link.id());
    if (traced_ == &link) traced_ = nullptr;
    if (latest_caller_ == &link) latest_caller_ = nullptr;
    links_.remove_if([&](const LinkEnd& one) { return &one == &link; });
}

std::vector<std::pair<Peer, Outbox>> Node::advance(Instant now, Seconds wall) {
    translator.set_clock(wall);
    for (auto next = links_.begin(); next != links_.end();) {
        LinkEnd& link = *next++;
        if (link.leads_on)
            link.advance(now);  // which may change what the services can do
        else if (now > link.heard_at + kLinkMemory)
            close(link);
    }
    for (Service* service : services_) service->advance(now);

    auto mail = std::exchange(replies_, {});
    for (LinkEnd& link : links_) {
        link.advance(now);
        Path& path = link.path();
        const auto has_waiting = [&](const Service* service) { return service->has_waiting(link); };
        if (std::none_of(services_.begin(), services_.end(), has_waiting)) path.note_idle(now);
        path.outbox.session = path.peer.session;
        if (auto& waiting = path.outbox.departures; !path.peer.session) {
            const auto is_stranded = [&](const auto& one) { return needs_session(one.content); };
            waiting.erase(std::remove_if(waiting.begin(), waiting.end(), is_stranded),
                          waiting.end());
        }
        if (!link.hellos.departures.empty()) {
            link.hellos.is_call = true;
            mail.emplace_back(path.peer, std::exchange(link.hellos, {}));
        }
        if (!path.outbox.departures.empty())
            mail.emplace_back(path.peer, std::exchange(path.outbox, {}));
    }
    return mail;
}

Instant Node::due() const {
    Instant due = kNever;
    for (const LinkEnd& link : links_) due = std::min(due, link.due());
    for (const Service* service : services_) due = std::min(due, service->due());
    return due;
}

Bytes Node::take_trace(bool is_last) {
    if (is_last && traced_) traced_->arrivals().count_until(UINT64_MAX);
    return std::exchange(trace_, {});
}

void Node::take_parcel(Link& link, Kind kind, View content, uint64_t number, Instant now) {
    for (Service* service : services_)
        if (service->cargo().kind == kind)
            return service->take_parcel(link, kind, content, number, now);
    site.intake.drop(Cause::kForeign);
}

void Node::take_note(Link& link, Note note, Instant now) {
    for (Service* service : services_) service->take_note(link, note, now);
}

void Node::write_notes(Link& link, Notes& notes) {
    for (Service* service : services_) service->write_notes(link, notes);
}

void Node::settle(Link& link, Kind kind, uint64_t tag, bool arrived, Instant now) {
    for (Service* service : services_)
        if (service->cargo().kind == kind) service->settle(link, kind, tag, arrived, now);
}

void Node::restart(Link& link) {
    translator.restart(link);
    for (Service* service : services_) service->restart(link);
}

}  // namespace batskit
