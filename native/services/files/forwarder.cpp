#include "services/files/forwarder.hpp"

namespace batskit::files {
namespace {

constexpr size_t kMostTransfers = 256;
constexpr Seconds kFlowMemory = 60s;  // of silence

// A relay asks for as many batches as it sends in this time, which rides out a burst of loss before
// it, and in some round trips of that link, since reports take one to act and the rate may double
// in one.
constexpr Seconds kBacklogTime = 200ms;
constexpr double kBacklogTrips = 3;
constexpr double kMostBacklogBytes = 2 << 20;  // for that time; more would outgrow the cache

// The silence after which a hop's batches go to the others, if any of those answers.
constexpr Seconds kDeadHop = 500ms;
// Between probes: while a hop has no room, and for a while after a transfer's last packet.
constexpr Seconds kRoomPoll = 20ms, kNewsPoll = 250ms, kNewsTime = 3s;
// After a batch that nobody tops up was over. What comes later is of another pass.
constexpr Seconds kLongestStraggling = 250ms;
constexpr double kAmplification = 3;  // as on a link to an address that has not answered
constexpr uint32_t kFarewells = 16;   // if all are lost, a receiver only stays a few seconds longer

}  // namespace

Forwarder::Forwarder(Site& site)
    : depot{site.hops, [this](size_t hop, Instant now) { return make_batch(hop, now); }},
      site_(site), id_(uint32_t(site.random.next()) | 1) {
    depot.rule.seed = site.random.next();
}

void Forwarder::send_from(std::shared_ptr<Source> source) {
    for (const auto& [transfer, flow] : depot.flows) depot.holdings.erase_all_of(flow);
    depot.flows.clear();
    source_ = std::move(source);
}

Flow& Forwarder::flow_of(uint64_t transfer, Instant now) {
    auto& flows = depot.flows;
    if (flows.size() == kMostTransfers && !flows.count(transfer)) {
        const auto quietest = std::min_element(
            flows.begin(), flows.end(),
            [](auto& one, auto& other) { return one.second.heard_at < other.second.heard_at; });
        depot.holdings.erase_all_of(quietest->second);
        flows.erase(quietest);
    }
    const auto [found, is_new] = flows.try_emplace(transfer, now);
    Flow& flow = found->second;
    flow.heard_at = now;
    if (is_new && source_) {
        flow.receivers = source_->receivers;
        flow.is_steered = source_->is_steered;
    }
    return flow;
}

Batch& Forwarder::begin_batch(Flow& flow, const Header& header, const Link* from, Instant now) {
    batch_bytes_ += (double(header.batch_size * header.packet_size()) - batch_bytes_) / 4;
    return depot.holdings.begin(flow, header, from, now);
}

// From upstream

uint32_t Forwarder::take_packet(const Arrival& arrival, Instant now) {
    const Header& header = arrival.packet.header;
    if (source_ || arrival.header.hops == FileHeader::kMostHops) {
        site_.intake.drop(Cause::kForeign);
        return header.batch_size;
    }
    Flow& flow = flow_of(header.transfer, now);
    flow.upstream.note(*arrival.link, now);
    flow.is_steered = arrival.header.steered;
    flow.is_topped_up = arrival.link->has_reports();
    flow.credit += kAmplification * std::max(double(depot.rule.packets) / header.batch_size, 1.0);

    Batch* batch = depot.holdings.find(header);
    if (batch && !flow.is_topped_up && batch->packets.empty() &&
        now > batch->last_seen + flow.rhythm.wait() + kLongestStraggling)
        depot.holdings.erase(*std::exchange(batch, nullptr));
    if (!batch) {
        batch = &begin_batch(flow, header, arrival.link, now);
        batch->hops = arrival.header.hops + 1;
    } else if (!batch->header.same_batch(header)) {
        site_.intake.drop(Cause::kForeign);
        return 0;
    } else {
        flow.rhythm.note(now - batch->last_seen, flow.arrivals + 1 - batch->last_arrival);
    }
    flow.depth = flow.is_topped_up ? arrival.header.depth
                                   : std::min(flow.rhythm.depth(), FileHeader::kDeepest);
    batch->last_seen = batch->touched = now;
    batch->last_arrival = ++flow.arrivals;
    ++batch->arrived;
    if (batch->span->add(arrival.packet))
        depot.holdings.hold_copy(*batch, arrival.packet);
    else
        site_.intake.drop(batch->packets.empty() && batch->rank ? Cause::kLate : Cause::kDuplicate);
    const uint32_t rank = batch->rank;
    depot.holdings.shed(now);
    return rank;
}

Batch* Forwarder::make_batch(size_t hop, Instant now) {
    if (!source_) return nullptr;
    Flow& flow = flow_of(source_->transfer, now);
    size_t ahead = 0;  // of the hops that have yet to take them
    for (const uint64_t order : depot.holdings.waiting())
        ahead += !flow.routes.is_covered(depot.holdings.find(order)->taken);
    if (ahead >= backlog_allowed(kNoTime) || !(flow.routes.wanted_by(0) & only(hop)))
        return nullptr;
    const std::optional<Source::Batch> made = source_->next_batch(now);
    source_due_ = made ? kNever : source_->due();
    if (!made) return nullptr;
    flow.depth = made->depth;
    Batch& batch = begin_batch(flow, made->header, nullptr, now);
    depot.holdings.hold_all(batch, made->run);
    return &batch;
}

void Forwarder::take_farewell(uint64_t transfer, Instant now) {
    const auto found = depot.flows.find(transfer);
    if (found == depot.flows.end() || std::exchange(found->second.has_farewell, true)) return;
    if (found->second.routes.is_explored()) depot.holdings.erase_all_of(found->second);
    say_farewell(transfer, now);
}

void Forwarder::say_farewell(uint64_t transfer, Instant now) {
    const Bytes farewell = written(Ping{transfer, Ping::kFarewell});
    for (const auto& [hop, link] : site_.hops.links)
        for (uint32_t copy = 0; copy < kFarewells; ++copy)
            link->signal({kPingNote, view_into(farewell)}, now);
}

size_t Forwarder::backlog_allowed(Seconds round_trip) const {
    double rate = 0;
    for (const auto& [hop, link] : site_.hops.links) rate += link->path().rate();
    const double bytes = std::min(rate * kBacklogTime.count(), kMostBacklogBytes) +
                         rate * kBacklogTrips * round_trip.count();
    return size_t(std::clamp(bytes / batch_bytes_, double(Depot::kFewestBatches),
                             Holdings::kMostBatches / 4.0));
}

uint16_t Forwarder::room_for(const Link& link) const {
    if (memory() > Holdings::kMemory * 3 / 4) return 0;
    const size_t allowed = backlog_allowed(link.peer_round_trip);
    return uint16_t(allowed - std::min(allowed, depot.holdings.waiting_from(link)));
}

// From downstream

void Forwarder::take_note(Link& link, Note note, Instant now) {
    if (const auto ranks = note.letter == kRanksNote ? read_as<Ranks>(note.content) : std::nullopt)
        outlet_of(link).take_ranks(*ranks);
    if (note.letter != kAcknowledgementNote) return;
    if (const auto news = read_note(note.content)) take_acknowledgement(*news, link, now);
}

void Forwarder::take_acknowledgement(Acknowledgement news, Link& link, Instant now) {
    const auto found = depot.flows.find(news.transfer);
    const auto has_passed_here = [&](const Hop& hop) { return hop.node == id_; };
    if (found == depot.flows.end() || (source_ && !source_->is_steered) ||
        std::any_of(news.hops.begin(), news.hops.end(), has_passed_here))
        return;
    Flow& flow = found->second;
    const size_t hop = NextHops::index_of(link);
    Receiver* const receiver = flow.receivers->take(news, hop, now);
    route(flow, now);

    const Path& path = link.path();
    // A neighbour that gives no id of its own gives no reports either, whatever others do.
    const bool has_reports = link.has_reports() && (news.has_id() || !news.hops.empty());
    if (news.origin.empty()) news.origin = link.speaker.port_and_host();
    if (news.hops.size() == Acknowledgement::kMostHops) news.hops.erase(news.hops.begin());
    news.hops.push_back({id_, in_units(path.loss().measured().loss(), 65536),
                         uint32_t(std::min(path.rate(), double(UINT32_MAX))),
                         in_units(path.round_trip().measured() / Hop::kTimeUnit, 1),
                         uint8_t(255 * path.controller().busy_share()), !has_reports,
                         link.feedback() == Feedback::kSample, path.mtu.splits(),
                         !flow.routes.is_explored()});
    if (source_) flow.receivers->note_way(hop, news);
    if (!receiver) return;
    if (source_) source_->take(*receiver, news, now);
    post(news, flow.upstream, now);
}

// Onwards

void Forwarder::advance(Instant now) {
    expire(now);
    source_due_ = kNever;
    if (source_) flow_of(source_->transfer, now);
    if (depot.flows.empty()) return;

    const Hops usable = site_.hops.usable(kDeadHop, now);
    for (const auto& [hop, link] : site_.hops.links)
        if (usable_ & ~usable & only(hop)) depot.holdings.release(hop);
    usable_ = usable;
    bool expects_news = false;
    for (auto& [transfer, flow] : depot.flows) {
        route(flow, now);
        expects_news |= now < flow.heard_at + kNewsTime && !flow.has_farewell;
    }
    const bool has_waiting = !depot.holdings.waiting().empty();
    for (const auto& [hop, link] : site_.hops.links) {
        if (expects_news || has_waiting) link->want_answer(now);
        const bool expects_room = has_waiting || (source_ && !outlet_of(*link).has_room());
        link->poll_gap = expects_room ? kRoomPoll : expects_news ? kNewsPoll : kForever;
    }
    // Hops take turns, so that those with room all get their share of what has come.
    for (bool any = true; std::exchange(any, false);)
        for (const auto& [hop, link] : site_.hops.links) any |= outlet_of(*link).serve(now);
    depot.holdings.end_waiting();
}

// Nothing answers a one-way sender, so all its hops count.
void Forwarder::route(Flow& flow, Instant now) {
    const Hops all = site_.hops.all();
    const bool is_answered = flow.is_steered || !flow.receivers->all.empty();
    flow.routes.update(flow.receivers->ways(), all, is_answered ? usable_ : all, now);
}

void Forwarder::flush(Instant now) {
    for (auto& [link, outlet] : outlets_) outlet.flush(now);
}

void Forwarder::expire(Instant now) {
    depot.holdings.shed(now);
    for (auto next = depot.flows.begin(); next != depot.flows.end() && !source_;) {
        const auto flow = next++;
        if (now < flow->second.heard_at + kFlowMemory) continue;
        depot.holdings.erase_all_of(flow->second);
        depot.flows.erase(flow);
    }
    // Nothing slows a one-way sender, so what a capped link cannot carry is dropped.
    for (auto& [transfer, flow] : depot.flows)
        if (!source_ && !flow.rations.empty() && memory() > Holdings::kMemory) flow.rations.clear();
}

void Forwarder::restart(Link& link) {
    if (link.leads_on) outlet_of(link).restart();
}

void Forwarder::forget(Link& link) {
    restart(link);
    outlets_.erase(&link);
    depot.holdings.forget(link);
    for (auto& [transfer, flow] : depot.flows) {
        flow.upstream.forget(link);
        if (link.leads_on) flow.rations.erase(NextHops::index_of(link));
    }
}

bool Forwarder::has_waiting(const Link& link) const {
    const auto found = outlets_.find(&link);
    return found != outlets_.end() && !found->second.is_idle();
}

bool Forwarder::is_idle() const {
    const auto has_nothing = [](const auto& entry) { return entry.second.is_idle(); };
    return depot.holdings.waiting().empty() &&
           std::all_of(outlets_.begin(), outlets_.end(), has_nothing);
}

Instant Forwarder::due() const {
    Instant due = source_due_;
    for (const auto& [link, outlet] : outlets_) due = std::min(due, outlet.due());
    return depot.flows.empty() ? kNever : due;
}

size_t Forwarder::memory() const {
    size_t memory = depot.holdings.memory();
    for (const auto& [transfer, flow] : depot.flows)
        for (const auto& [hop, rations] : flow.rations) memory += rations.memory();
    return memory;
}

}  // namespace batskit::files
