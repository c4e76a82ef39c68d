#include "link/node.hpp"

#include "field/kernel.hpp"

namespace batskit {
namespace {

constexpr double kLinkMemory = 150;      // seconds of silence, after which a caller is forgotten
constexpr double kTracedLinkMemory = 2;  // and after which the trace may follow another

}  // namespace

Node::Node(const LinkOptions& options, size_t hops, uint64_t seed, LossyLink data,
           LossyLink control, LossyLink returning)
    : intake(std::move(data)), options_(options), random_(seed), control_loss_(std::move(control)),
      returning_loss_(std::move(returning)) {
    LinkEvents& events = *this;
    while (next_hops_.size() < hops) next_hops_.emplace_back(events, options_, random_.next());
}

Link& Node::next_hop(size_t index) {
    if (index >= next_hops_.size()) throw std::invalid_argument("there is no such next hop");
    return *std::next(next_hops_.begin(), long(index));
}

void Node::take(const Inbox& inbox, uint32_t socket, Time time) {
    intake.refuse(Cause::kUnauthenticated, inbox.unauthenticated);
    Frame frame;
    for (const auto& [datagram, sender] : inbox.arrivals) {
        prefetch(datagram.data, 0, datagram.size);  // for the checksum
        const Flaw flaw = read_frame(datagram, frame);
        if (flaw == Flaw::kNone)
            take_frame(frame, datagram.size, {socket, sender}, time);
        else if (flaw == Flaw::kForeign)
            take_plain(datagram, {socket, sender}, time);
        else
            intake.refuse(flaw);
    }
}

// Whether the loss on purpose spares a datagram. Only data counts as received.
bool Node::is_spared(const Route& from, bool is_data, uint32_t checksum) {
    const bool from_upstream = from.socket >= next_hops_.size();
    // A relay counts only what comes from the sender's side, and a tunnel's entry has no other.
    if (is_data && (from_upstream || previous_hops_.empty())) return intake.admit(checksum);
    return !(from_upstream ? control_loss_ : returning_loss_).loses(checksum);
}

void Node::take_frame(const Frame& frame, size_t bytes, const Route& from, Time time) {
    const bool from_downstream = from.socket < next_hops_.size();
    const bool is_data = is_numbered(frame.kind) && frame.kind != Kind::kProbe;
    if (frame.returning != from_downstream) return intake.refuse(Cause::kForeign);
    // The draw goes by the number, since a link's id differs from run to run.
    if (!is_spared(from, is_data, uint32_t(frame.number))) return;

    Link* link = nullptr;
    if (from_downstream) {
        if (frame.kind != Kind::kHello) link = &next_hop(from.socket);
    } else if (frame.kind == Kind::kHello && !(frame.link & kGroupBit)) {
        return answer_hello(frame, bytes, from, time);
    } else if (frame.kind == Kind::kWelcome || frame.kind == Kind::kUnknown) {
        return;
    } else if (const auto found = by_id_.find(frame.link); found != by_id_.end()) {
        link = found->second;
    } else if (frame.link & kGroupBit) {
        link = &open(from, frame.link, time.now);
    } else {
        reply({Kind::kUnknown, true, frame.link}, from);
    }
    if (link && link->take(frame, bytes, from, time)) {
        if (records_trace && is_data && link != traced_ && !from_downstream &&
            (!traced_ || time.now > traced_->heard_at() + kTracedLinkMemory)) {
            if (traced_) traced_->reporter().window.record = nullptr;
            (traced_ = link)->reporter().window.record = &trace_;
        }
    } else if (is_data) {
        intake.drop(link ? Cause::kDuplicate : Cause::kLate);
    }
}

// This end draws the link's id, so no frame that was recorded earlier can pass for one of it.
void Node::answer_hello(const Frame& hello, size_t bytes, const Route& from, Time time) {
    Call call;
    Reader reader(hello.content);
    call.fields(reader);
    if (!reader.sound) return;
    const auto found = std::find_if(previous_hops_.begin(), previous_hops_.end(), [&](Link& one) {
        return one.is_open() && !one.is_group() && one.hello == call.nonce &&
               (one.is_trusted() || one.route() == from);  // knowing the id is what earns the trust
    });
    Link* link = found == previous_hops_.end() ? nullptr : &*found;
    while (!link)
        if (const uint64_t id = random_.next() % kGroupBit; !by_id_.count(id))
            link = &open(from, id, time.now);
    link->hello = call.nonce;
    if (!link->is_trusted()) link->take(hello, bytes, from, time);
    reply({Kind::kWelcome, true, link->id(), {hello.content.data, Call::kBytes}}, from);
}

// It is never longer than what it answers.
void Node::reply(const Frame& frame, const Route& to) {
    if (replies_.size() == kMostLinks) return;
    if (!replies_.empty() && replies_.back().first == to && frame.kind == Kind::kUnknown) return;
    write_frame(frame, {}, replies_.emplace_back(to, Outbox()).second);
}

void Node::take_plain(View datagram, const Route& from, Time time) {
    const auto find_link = [&](bool is_data, uint32_t checksum) -> Link* {
        if (!is_spared(from, is_data, checksum)) return nullptr;
        Link* link = nullptr;
        if (from.socket < next_hops_.size()) {
            link = &next_hop(from.socket);
            if (!(link->route() == from) && !link->is_group()) return nullptr;
        } else {
            for (Link& one : previous_hops_)
                if (!one.is_open() && one.route() == from) link = &one;
            if (!link) link = &open(from, std::nullopt, time.now);
        }
        link->note_plain(datagram.size, time.now);
        return link;
    };
    for (const auto& service : services_)
        if (service->reads_plain(kind_of(datagram)))
            return service->take_plain(datagram, std::ref(find_link), time);
    intake.refuse(Cause::kForeign);
}

Link& Node::open(const Route& from, std::optional<uint64_t> id, double now) {
    if (previous_hops_.size() == kMostLinks) {
        // Strangers make room for each other, before a neighbour who has answered must.
        const auto worth = [](const Link& link) {
            return std::pair(link.is_trusted(), link.heard_at());
        };
        close(std::min_element(previous_hops_.begin(), previous_hops_.end(),
                               [&](auto& one, auto& other) { return worth(one) < worth(other); }));
    }
    LinkEvents& events = *this;
    Link& link = previous_hops_.emplace_back(events, options_, random_.next(), from, id, now);
    if (id) by_id_[*id] = &link;
    return link;
}

void Node::close(std::list<Link>::iterator link) {
    for (const auto& service : services_) service->forget(*link);
    if (link->is_open()) by_id_.erase(link->id());
    if (traced_ == &*link) traced_ = nullptr;
    previous_hops_.erase(link);
}

std::vector<std::pair<Route, Outbox>> Node::advance(Time time) {
    for (auto next = previous_hops_.begin(); next != previous_hops_.end();) {
        const auto link = next++;
        if (time.now > link->heard_at() + kLinkMemory) close(link);
    }
    for (Link& link : next_hops_) link.advance(time);  // which may change what the services can do
    for (const auto& service : services_) service->advance(time);

    auto mail = std::exchange(replies_, {});
    for (std::list<Link>* links : {&next_hops_, &previous_hops_}) {
        for (Link& link : *links) {
            link.advance(time);
            const auto has_waiting = [&](const auto& service) {
                return service->has_waiting(link);
            };
            if (std::none_of(services_.begin(), services_.end(), has_waiting))
                link.note_idle(time.now);
            if (!link.outbox.departures.empty())
                mail.emplace_back(link.route(), std::exchange(link.outbox, {}));
        }
    }
    return mail;
}

double Node::due() const {
    double due = kNever;
    for (const std::list<Link>* links : {&next_hops_, &previous_hops_})
        for (const Link& link : *links) due = std::min(due, link.due());
    for (const auto& service : services_) due = std::min(due, service->due());
    return due;
}

Bytes Node::take_trace(bool is_last) {
    if (is_last && traced_) traced_->reporter().window.count_until(UINT64_MAX);
    return std::exchange(trace_, {});
}

void Node::take_content(Link& link, Kind kind, View content, uint64_t number, Time time) {
    for (const auto& service : services_)
        if (service->kind() == kind)
            return service->take_content(link, kind, content, number, time);
    intake.drop(Cause::kForeign);
}

void Node::take_note(Link& link, char letter, View note, Time time) {
    for (const auto& service : services_) service->take_note(link, letter, note, time);
}

void Node::write_notes(Link& link, Notes& notes, Time time) {
    for (const auto& service : services_) service->write_notes(link, notes, time);
}

void Node::settle(Link& link, Kind kind, uint64_t tag, bool arrived, Time time) {
    for (const auto& service : services_)
        if (service->kind() == kind) service->settle(link, kind, tag, arrived, time);
}

void Node::restart(Link& link) {
    for (const auto& service : services_) service->restart(link);
}

}  // namespace batskit
