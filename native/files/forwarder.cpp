// What arrives at a forwarder, and what it holds. forwarding.cpp has what leaves.
#include "files/forwarder.hpp"

namespace batskit::files {
namespace {

// A relay asks for as many batches as it sends in these seconds, which ride out a burst of loss
// before it, and in some round trips of that link, since reports take one to act and the rate may
// double in one.
constexpr double kBacklogSeconds = 0.2, kBacklogTrips = 3;
constexpr double kMostBacklogBytes = 2 << 20;  // for the seconds; more would outgrow the cache
constexpr size_t kFewestBatches = 4;

constexpr double kBatchMemory = 10, kFlowMemory = 60;  // seconds of silence
constexpr size_t kMostBatches = 16'384;  // well within what a serial of 16 bits tells apart
constexpr size_t kRecordBytes = 512;
// Seconds after a plain batch was over. What comes later is of another pass, for a new receiver.
constexpr double kLongestStraggling = 0.25;
constexpr double kAmplification = 3;  // as on a link to an address that has not answered
constexpr uint32_t kMostInVain =
    16;  // packets of a batch; over GF(2), one batch in 65,000 needs more
constexpr uint32_t kFarewells = 16;  // if all are lost, a receiver only stays a few seconds longer

size_t record_bytes(const Header& header) {
    return kRecordBytes + header.batch_size * padded(header.batch_size);
}

// The port and the IP address, which lie alike in every system's socket addresses.
Bytes origin_of(const Address& address) {
    constexpr size_t kIpv6Length = 28;
    const uint8_t* const bytes = address.bytes;
    Bytes origin(bytes + 2, bytes + 4);
    if (address.length == kIpv6Length)
        origin.insert(origin.end(), bytes + 8, bytes + 24);
    else
        origin.insert(origin.end(), bytes + 4, bytes + 8);
    return origin;
}

Hop hop_of(const Link& link, uint32_t node) {
    return {node,
            in_units(link.loss().measured().loss(), 65536),
            uint32_t(std::min(link.rate(), double(UINT32_MAX))),
            in_units(link.round_trip().known() ? link.round_trip().smoothed() : 0, 1e4),
            uint8_t(255 * link.controller().busy_share()),
            !link.is_open(),
            link.is_group(),
            link.mtu().is_reduced()};
}

}  // namespace

Forwarder::Forwarder(Node& node, const RecodingRule& rule)
    : Inlets(node), rule_(rule), id_(uint32_t(node.fresh_seed()) | 1) {
    if (node.next_hops().empty() || node.next_hops().size() > kMostHops)
        throw std::invalid_argument("the number of next hops is out of range");
    for (Link& link : node.next_hops())
        outlets_.push_back({&link, outlets_.size(), {}, kFewestBatches});
}

void Forwarder::send_from(std::shared_ptr<Source> source, uint32_t depth) {
    if (!source || depth < 1 || depth > 256)
        throw std::invalid_argument("the depth is out of range");
    while (!batches_.empty()) erase(batches_.begin());
    flows_.clear();
    source_ = std::move(source);
    source_depth_ = uint16_t(depth);
}

Forwarder::Outlet* Forwarder::outlet_of(const Link& link) {
    for (Outlet& outlet : outlets_)
        if (outlet.link == &link) return &outlet;
    return nullptr;
}

Forwarder::Flow& Forwarder::flow_of(uint64_t transfer, double now) {
    if (flows_.size() == kMostTransfers && !flows_.count(transfer)) {
        const auto quietest = std::min_element(
            flows_.begin(), flows_.end(),
            [](auto& one, auto& other) { return one.second.heard_at < other.second.heard_at; });
        erase_batches_of(quietest->second);
        flows_.erase(quietest);
    }
    Flow& flow = flows_.try_emplace(transfer, outlets_.size(), now).first->second;
    flow.heard_at = now;
    return flow;
}

// From upstream

void Forwarder::take_packet(const Arrival& arrival, double now) {
    const Packet& packet = arrival.packet;
    const Header& header = packet.header;
    if (source_ || arrival.header.hops == FileHeader::kMostHops) {
        note_rank(arrival, header.batch_size);
        return node_.intake.drop(Cause::kForeign);
    }
    Flow& flow = flow_of(header.transfer, now);
    flow.upstream.note(*arrival.link, now);
    flow.header = arrival.header;
    flow.came_plain = !arrival.link->is_open();
    flow.credit += kAmplification * std::max(double(rule_.packets) / header.batch_size, 1.0);

    const uint64_t key = derive(header.key() ^ header.code, header.batch);
    const auto known = order_of_.find(key);
    auto found = known == order_of_.end() ? batches_.end() : batches_.find(known->second);
    if (found != batches_.end() && flow.came_plain && found->second.packets.empty() &&
        now > found->second.last_seen + flow.rhythm.wait() + kLongestStraggling)
        erase(std::exchange(found, batches_.end()));
    if (found == batches_.end()) {
        found = begin_batch(flow, header, arrival.link, now);
        found->second.span.emplace(header);
        found->second.hops = arrival.header.hops + 1;
        order_of_[found->second.key = key] = found->first;
    } else if (!found->second.header.same_batch(header)) {
        return node_.intake.drop(Cause::kForeign);
    } else {
        flow.rhythm.note(now - found->second.last_seen,
                         flow.arrivals + 1 - found->second.last_arrival);
    }
    Batch& batch = found->second;
    batch.last_seen = batch.touched = now;
    batch.last_arrival = ++flow.arrivals;
    ++batch.arrived;
    if (batch.span->add(packet)) {
        hold_copy(batch, packet);
        review(found);
    } else {
        node_.intake.drop(batch.packets.empty() && batch.rank ? Cause::kLate : Cause::kDuplicate);
    }
    note_rank(arrival, batch.rank);
    while (memory_ > kMemory || batches_.size() > kMostBatches) erase(batches_.begin());
}

// A relay's queue is no part of a ping's way, so a sender of an earlier release is better off
// without pings. It then steers by the acknowledgements.
void Forwarder::take_ping(const Ping& ping, Link&, double now) {
    const auto found = flows_.find(ping.transfer);
    if (ping.sent_at != Ping::kFarewell || found == flows_.end() || found->second.farewells++)
        return;
    if (found->second.routes.is_explored()) erase_batches_of(found->second);
    say_farewell(ping.transfer, now);
}

void Forwarder::say_farewell(uint64_t transfer, double now) {
    const Bytes farewell = write_plain(Ping{transfer, Ping::kFarewell});
    for (Outlet& outlet : outlets_)
        for (uint32_t copy = 0; copy < kFarewells; ++copy)
            outlet.link->send_plain(view_into(farewell), now);
}

size_t Forwarder::backlog_allowed(double round_trip) const {
    double pace = 0;
    for (const Outlet& outlet : outlets_) pace += outlet.link->rate();
    const double bytes =
        std::min(pace * kBacklogSeconds, kMostBacklogBytes) + pace * kBacklogTrips * round_trip;
    return size_t(std::clamp(bytes / batch_bytes_, double(kFewestBatches), kMostBatches / 4.0));
}

uint16_t Forwarder::room_for(const Link& link) const {
    if (memory() > kMemory * 3 / 4) return 0;
    const auto found = backlog_.find(&link);
    const size_t waiting = found == backlog_.end() ? 0 : found->second;
    const size_t allowed = backlog_allowed(link.peer_round_trip());
    return uint16_t(allowed - std::min(allowed, waiting));
}

void Forwarder::forget(Link& link) {
    Inlets::forget(link);
    backlog_.erase(&link);
    for (auto& [transfer, flow] : flows_) flow.upstream.forget(link);
    for (auto& [order, batch] : batches_)
        if (batch.from == &link) batch.from = nullptr;
}

// From downstream

void Forwarder::take_note(Link& link, char letter, View note, Time time) {
    Outlet* const outlet = outlet_of(link);
    if (outlet && letter == kRanksNote) take_ranks(*outlet, note);
    if (outlet && letter == kAcknowledgementNote)
        if (const auto news = read_note(note)) take_acknowledgement(*news, link, time, false);
}

void Forwarder::take_ranks(Outlet& outlet, View note) {
    Ranks ranks;
    Reader reader(note);
    ranks.fields(reader);
    if (!reader.finished()) return;
    outlet.room = ranks.room;
    for (const auto& [serial, rank] : ranks.entries) {
        const auto batch = batches_.find(next_order_ - uint16_t(next_order_ - serial));
        if (batch == batches_.end() || !(batch->second.taken & outlet.bit())) continue;
        uint32_t& reported = batch->second.debts[outlet.index].reported;
        if (rank <= reported) continue;
        reported = rank;
        review(batch);
    }
}

void Forwarder::settle(Link& link, Kind, uint64_t tag, bool arrived, Time) {
    Outlet& outlet = *outlet_of(link);
    const Tag frame = Tag::of(tag);
    outlet.unreported -= frame.is_first && outlet.unreported > 0;
    const auto batch = batches_.find(frame.order);
    if (batch == batches_.end()) return;
    Debt& debt = batch->second.debts[outlet.index];
    debt.under_way -= debt.under_way > 0;
    // A neighbour that has no use for files, or lies, never reports the rank.
    if (arrived && ++debt.arrived > debt.reported + kMostInVain) debt.reported = batch->second.rank;
    review(batch);
}

void Forwarder::take_acknowledgement(Acknowledgement news, Link& link, Time time, bool is_plain) {
    const auto found = flows_.find(news.transfer);
    const auto has_passed_here = [&](const Hop& hop) { return hop.node == id_; };
    if (found == flows_.end() || std::any_of(news.hops.begin(), news.hops.end(), has_passed_here))
        return;
    if (is_plain && link.is_open() && !link.is_group()) return;  // its reports say the same
    Flow& flow = found->second;
    const Outlet& outlet = *outlet_of(link);
    if (is_plain) {
        // Their receiver has no id, so it is named after its hop. Such ids are even.
        news.receiver = uint32_t(2 * outlet.index);
        flow.plain[outlet.index].take(news, link, time);
    }
    if (news.origin.empty())
        news.origin = origin_of(is_plain ? link.route().address : link.speaker());
    if (news.hops.size() == Acknowledgement::kMostHops) news.hops.erase(news.hops.begin());
    news.hops.push_back(hop_of(link, id_));
    news.hops.back().is_plain |= is_plain;
    const bool is_new = flow.routes.take(news, outlet.index, is_plain, time.now);
    news.hops.back().is_exploring = !flow.routes.is_explored();
    if (source_) source_->note_way(outlet.index, news);
    if (!is_new) return;
    if (source_) source_->take(news, time.now);
    flow.upstream.for_each([&](Link& upstream) {
        if (upstream.is_open() || flow.routes.is_first(news.receiver))
            acknowledge(news, upstream, time.now);
    });
}

void Forwarder::restart(Link& link) {
    Outlet* const outlet = outlet_of(link);
    if (!outlet) return;
    release(*outlet);
    outlet->room = kFewestBatches;
    outlet->unreported = 0;
    for (auto& [transfer, flow] : flows_)
        if (flow.header.steered) flow.plain[outlet->index].clear();
}

// What is held

Forwarder::Batches::iterator Forwarder::begin_batch(Flow& flow, const Header& header,
                                                    const Link* from, double now) {
    const auto found = batches_.emplace_hint(batches_.end(), next_order_++, Batch());
    Batch& batch = found->second;
    batch.flow = &flow;
    batch.header = header;
    batch.from = from;
    batch.first_seen = batch.last_seen = batch.touched = now;
    batch.debts.resize(outlets_.size());
    memory_ += record_bytes(header);
    batch_bytes_ += (double(header.batch_size * header.packet_size()) - batch_bytes_) / 4;
    return found;
}

void Forwarder::hold(Batch& batch, const PacketRun& run) {
    batch.run = run;
    batch.packets.reserve(run.count);
    memory_ += run.count * (run.packet_size + sizeof(Packet));
}

void Forwarder::hold_copy(Batch& batch, const Packet& packet) {
    const size_t size = packet.header.packet_size();
    if (!batch.run) hold(batch, PacketRun(size, batch.header.batch_size - batch.rank));
    uint8_t* const copy = batch.run->storage.get() + batch.packets.size() * size;
    std::memcpy(copy, packet.bytes, size);
    batch.packets.push_back({packet.header, copy, packet.checksum});
    ++batch.rank;
}

// Brings the lists up to date with a batch, and lets its packets go once no hop needs them.
void Forwarder::review(Batches::iterator found) {
    auto& [order, batch] = *found;
    bool is_paid = true;
    for (Outlet& outlet : outlets_) {
        if (!(batch.taken & outlet.bit())) continue;
        const Debt& debt = batch.debts[outlet.index];
        const uint32_t settled = debt.forgiven + debt.reported;
        is_paid &= settled >= batch.rank || batch.packets.empty();
        if (settled + debt.under_way < batch.rank && !batch.packets.empty())
            outlet.owed.insert(order);
        else
            outlet.owed.erase(order);
    }
    if (!batch.taken && !batch.packets.empty()) set_waiting(found, true);
    if (is_paid && !batch.is_waiting) let_packets_go(batch);
}

void Forwarder::let_packets_go(Batch& batch) {
    if (batch.run) memory_ -= batch.run->count * (batch.run->packet_size + sizeof(Packet));
    batch.packets = std::vector<Packet>();
    batch.run.reset();
}

void Forwarder::set_waiting(Batches::iterator batch, bool is_waiting) {
    if (std::exchange(batch->second.is_waiting, is_waiting) == is_waiting) return;
    if (is_waiting)
        waiting_.insert(batch->first);
    else
        waiting_.erase(batch->first);
    if (batch->second.from) backlog_[batch->second.from] += is_waiting ? 1 : size_t(-1);
}

// The batches that a hop has taken wait again, for it or for another.
void Forwarder::release(Outlet& outlet) {
    outlet.owed.clear();
    for (auto batch = batches_.begin(); batch != batches_.end(); ++batch) {
        Batch& held = batch->second;
        if (!(held.taken & outlet.bit())) continue;
        held.debts[outlet.index] = {held.gone(), held.gone()};
        if (held.packets.empty()) continue;
        held.taken &= ~outlet.bit();
        set_waiting(batch, true);
    }
}

void Forwarder::erase(Batches::iterator found) {
    auto& [order, batch] = *found;
    set_waiting(found, false);
    for (Outlet& outlet : outlets_) outlet.owed.erase(order);
    let_packets_go(batch);
    memory_ -= record_bytes(batch.header);
    if (batch.span) order_of_.erase(batch.key);
    batches_.erase(found);
}

void Forwarder::erase_batches_of(const Flow& flow) {
    for (auto next = batches_.begin(); next != batches_.end();)
        if (const auto batch = next++; batch->second.flow == &flow) erase(batch);
}

// A relay remembers a batch's rank for a while, since more of it may come.
void Forwarder::expire(double now) {
    while (!batches_.empty()) {
        const Batch& oldest = batches_.begin()->second;
        if (!(source_ && oldest.packets.empty()) && now < oldest.touched + kBatchMemory) break;
        erase(batches_.begin());
    }
    for (auto next = flows_.begin(); next != flows_.end() && !source_;) {
        const auto flow = next++;
        if (now < flow->second.heard_at + kFlowMemory) continue;
        erase_batches_of(flow->second);
        flows_.erase(flow);
    }
    // Nothing slows the sender of plain datagrams, so what a capped link cannot carry is dropped.
    for (auto flow = flows_.begin(); flow != flows_.end() && memory() > kMemory; ++flow)
        for (PlainQueue& queue : flow->second.plain) queue.clear();
}

size_t Forwarder::memory() const {
    size_t memory = memory_;
    for (const auto& [transfer, flow] : flows_)
        for (const PlainQueue& queue : flow.plain) memory += queue.memory();
    return memory;
}

}  // namespace batskit::files
