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
constexpr size_t kUrgentBacklog = 16;          // batches, that it takes beyond those
constexpr size_t kMostHeld = 8;                // transfers that one report names
constexpr double kTimeoutsToKeep = 8;          // of the slowest link, for which a batch may wait

// The silence after which a hop's batches go to the others, if any of those answers.
constexpr Seconds kDeadHop = 500ms;
// Between probes: while a hop has no room, and for a while after a transfer's last packet.
constexpr Seconds kRoomPoll = 20ms, kNewsPoll = 250ms, kNewsTime = 3s;
// After a batch that nobody tops up was over. What comes later is of another pass.
constexpr Seconds kLongestStraggling = 250ms;
constexpr double kAmplification = 3;  // as on a link to an address that has not answered
constexpr uint32_t kFarewells = 16;   // if all are lost, a receiver only stays a few seconds longer

}  // namespace

Forwarder::Forwarder(Site& site, const NextHops& hops, Ways ways)
    : depot{hops, [this](Flow& flow, size_t hop, bool only_urgent,
                         Instant now) { return make_batch(flow, hop, only_urgent, now); }},
      site_(site), hops_(hops), ways_(std::move(ways)), id_(uint32_t(site.draw()) | 1) {
    depot.rule.seed = site.draw();
}

void Forwarder::add_source(std::shared_ptr<Source> source, Instant now) {
    remove_source(source->transfer);
    Flow& flow = flow_of(source->transfer, now);
    flow.receivers = source->receivers;
    flow.is_steered = source->is_steered;
    flow.source = std::move(source);
}

void Forwarder::remove_source(uint64_t transfer) {
    if (find(transfer)) erase(depot.flows.find(transfer));
}

const Flow* Forwarder::find(uint64_t transfer) const {
    const auto found = depot.flows.find(transfer);
    return found == depot.flows.end() ? nullptr : &found->second;
}

Flow& Forwarder::flow_of(uint64_t transfer, Instant now) {
    Flows& flows = depot.flows;
    if (flows.size() >= kMostTransfers && !flows.count(transfer)) {
        const auto worth = [](const Flow& one) {
            return std::pair(bool(one.source), one.heard_at);
        };
        const auto least = std::min_element(
            flows.begin(), flows.end(),
            [&](auto& one, auto& other) { return worth(one.second) < worth(other.second); });
        if (!least->second.source) erase(least);
    }
    Flow& flow = flows.try_emplace(transfer, now).first->second;
    flow.heard_at = now;
    return flow;
}

void Forwarder::erase(Flows::iterator flow) {
    depot.at_work.clear();
    depot.holdings.erase_all_of(flow->second);
    depot.flows.erase(flow);
}

Batch& Forwarder::begin_batch(Flow& flow, const Header& header, const Link* from, Instant now) {
    if (!is_urgent(header)) flow.bulk_at = now;
    if (!is_urgent(header) || batch_bytes_ == 1)
        batch_bytes_ += (double(header.batch_size * header.packet_size()) - batch_bytes_) / 4;
    return depot.holdings.begin(flow, header, from, now);
}

// From upstream

Outcome Forwarder::take_packet(const Arrival& arrival, Instant now) {
    const Header& header = arrival.packet.header;
    Flow& flow = flow_of(header.transfer, now);
    if (flow.source || arrival.header.hops == FileHeader::kMostHops) {
        site_.intake.drop(Cause::kForeign);
        return {header.batch_size};
    }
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
        return {0};
    } else {
        flow.rhythm.note(now - batch->last_seen, flow.arrivals + 1 - batch->last_arrival);
    }
    flow.depth = flow.is_topped_up ? arrival.header.depth
                                   : std::min(flow.rhythm.depth(), FileHeader::kDeepest);
    batch->last_seen = batch->touched = now;
    batch->last_arrival = ++flow.arrivals;
    ++batch->arrived;
    const bool is_new = batch->span->add(arrival.packet);
    if (is_new)
        depot.holdings.hold_copy(*batch, arrival.packet);
    else
        site_.intake.drop(batch->packets.empty() && batch->rank ? Cause::kLate : Cause::kDuplicate);
    const uint32_t rank = batch->rank;
    depot.holdings.shed(patience_, now);
    return {rank, is_new};
}

Batch* Forwarder::make_batch(Flow& flow, size_t hop, bool only_urgent, Instant now) {
    if (only_urgent && !flow.source->has_urgent()) return nullptr;
    size_t ahead = 0;  // of the hops that have yet to take them
    for (const uint64_t turn : flow.waiting)
        ahead += !flow.routes.is_covered(depot.holdings.find(turn)->taken);
    if (ahead >= backlog_allowed(flow.routes.all(), kNoTime) ||
        !(flow.routes.wanted_by(0) & only(hop)))
        return nullptr;
    const std::optional<Source::Batch> made = flow.source->next_batch(*hops_.links.at(hop), now);
    if (!made) {
        sources_due_ = std::min(sources_due_, flow.source->due());
        return nullptr;
    }
    flow.depth = made->depth;
    flow.heard_at = now;
    Batch& batch = begin_batch(flow, made->header, nullptr, now);
    depot.holdings.hold_all(batch, made->run);
    return &batch;
}

void Forwarder::take_farewell(uint64_t transfer, Instant now) {
    const auto found = depot.flows.find(transfer);
    if (found == depot.flows.end() || found->second.source ||
        std::exchange(found->second.has_farewell, true))
        return;
    if (found->second.routes.is_explored()) depot.holdings.erase_all_of(found->second);
    say_farewell(transfer, now);
}

void Forwarder::say_farewell(uint64_t transfer, Instant now) {
    const Bytes farewell = written(Ping{transfer, Ping::kFarewell});
    const Hops ways = ways_(transfer);
    for (const auto& [hop, link] : hops_.links)
        for (uint32_t copy = 0; copy < kFarewells && ways & only(hop); ++copy)
            link->signal({kPingNote, view_into(farewell)}, now);
}

size_t Forwarder::backlog_allowed(Hops hops, Seconds round_trip) const {
    const double rate = hops_.rate(hops);
    const double bytes = std::min(rate * kBacklogTime.count(), kMostBacklogBytes) +
                         rate * kBacklogTrips * round_trip.count();
    return size_t(std::clamp(bytes / batch_bytes_, double(Depot::kFewestBatches),
                             Holdings::kMostBatches / 4.0));
}

// A transfer whose own way is blocked is held by name, so that it takes no room from the others.
Ranks Forwarder::room_for(const Link& link) const {
    Ranks ranks;
    if (memory() > Holdings::kMemory * 3 / 4) return ranks;
    size_t moving = 0, all = 0;
    for (const auto& [transfer, flow] : depot.flows) {
        const auto found = flow.backlog.find(&link);
        if (found == flow.backlog.end()) continue;
        all += found->second;
        if (link.is_lean() && ranks.held.size() < kMostHeld &&
            found->second >= backlog_allowed(flow.routes.all(), link.peer_round_trip))
            ranks.held.push_back(Ranks::short_name(transfer));
        else
            moving += found->second;
    }
    const size_t allowed = backlog_allowed(hops_.all(), link.peer_round_trip);
    ranks.room = uint16_t(allowed - std::min(allowed, moving));
    ranks.takes_urgent = link.is_lean() && all < allowed + kUrgentBacklog;
    return ranks;
}

bool Forwarder::has_backlog_from(const Link& link) const {
    return std::any_of(depot.flows.begin(), depot.flows.end(), [&](const auto& entry) {
        return entry.second.backlog.count(&link) && entry.second.backlog.at(&link) > 0;
    });
}

// From downstream

void Forwarder::settle(Link& link, uint64_t tag, bool arrived) {
    if (hops_.has(link)) outlet_of(link).settle(tag, arrived);
}

void Forwarder::take_note(Link& link, Note note, Instant now) {
    if (!hops_.has(link)) return;
    if (const auto ranks = note.letter == kRanksNote ? read_as<Ranks>(note.content) : std::nullopt)
        outlet_of(link).take_ranks(*ranks);
    if (note.letter != kAcknowledgementNote) return;
    if (const auto news = read_note(note.content)) take_acknowledgement(*news, link, now);
}

void Forwarder::take_acknowledgement(Acknowledgement news, Link& link, Instant now) {
    const auto found = depot.flows.find(news.transfer);
    const auto has_passed_here = [&](const Hop& hop) { return hop.node == id_; };
    if (found == depot.flows.end() || (found->second.source && !found->second.is_steered) ||
        std::any_of(news.hops.begin(), news.hops.end(), has_passed_here))
        return;
    Flow& flow = found->second;
    const size_t hop = link.index;
    Receiver* const receiver = flow.receivers->take(news, hop, now);
    route(news.transfer, flow, now);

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
    if (flow.source) flow.receivers->note_way(hop, news);
    if (!receiver) return;
    if (flow.source) flow.source->take(*receiver, news, now);
    post(news, flow.upstream, now);
}

// Onwards

void Forwarder::advance(Instant now) {
    expire(now);
    sources_due_ = kNever;
    depot.at_work.clear();
    if (depot.flows.empty()) return;

    const Hops usable = hops_.usable(kDeadHop, now);
    for (const auto& [hop, link] : hops_.links)
        if (usable_ & ~usable & only(hop)) depot.holdings.release(hop);
    usable_ = usable;
    for (auto& [transfer, flow] : depot.flows) {
        if (!flow.has_work()) continue;
        route(transfer, flow, now);
        depot.at_work.emplace_back(transfer, &flow);
    }
    expect_reports(now);
    // Hops take turns, so that those with room all get their share of what has come.
    for (bool any = true; std::exchange(any, false);)
        for (const auto& [hop, link] : hops_.links) any |= outlet_of(*link).serve(now);
    for (const auto& [transfer, flow] : depot.at_work) depot.holdings.end_waiting(*flow);
}

// Room and acknowledgements ride on reports, which a link gives only while it is asked.
void Forwarder::expect_reports(Instant now) {
    for (const auto& [hop, link] : hops_.links) {
        bool expects_news = false, expects_room = false;
        for (const auto& [transfer, flow] : depot.flows) {
            if (!(flow.routes.all() & only(hop))) continue;
            const bool is_resting = flow.source && flow.source->is_resting();
            expects_news |=
                flow.source ? !is_resting : now < flow.bulk_at + kNewsTime && !flow.has_farewell;
            expects_room |=
                !flow.waiting.empty() || (flow.source && !outlet_of(*link).has_room_for(transfer));
            if (is_resting) link->want_answer(now);
        }
        if (expects_news || expects_room) link->want_answer(now);
        link->poll_gap = expects_room ? kRoomPoll : expects_news ? kNewsPoll : kForever;
    }
}

// Nothing answers a one-way sender, so all its hops count.
void Forwarder::route(uint64_t transfer, Flow& flow, Instant now) {
    const Hops all = ways_(transfer);
    const bool is_answered = flow.is_steered || !flow.receivers->all.empty();
    const Hops usable = is_answered ? hops_.usable(kDeadHop, now, all) : all;
    flow.routes.update(flow.receivers->ways(), all, usable, now);
}

void Forwarder::flush(Instant now) {
    for (auto& [link, outlet] : outlets_) outlet.flush(now);
}

void Forwarder::expire(Instant now) {
    patience_ = kNoTime;
    for (const auto& [hop, link] : hops_.links)
        patience_ = std::max(patience_, kTimeoutsToKeep * link->path().answer_time().measured());
    depot.holdings.shed(patience_, now);
    for (auto next = depot.flows.begin(); next != depot.flows.end();) {
        const auto found = next++;
        Flow& flow = found->second;
        if (flow.source) continue;
        // Nothing slows a one-way sender, so what a capped link cannot carry is dropped.
        if (!flow.rations.empty() && memory() > Holdings::kMemory) flow.rations.clear();
        if (now >= std::max(flow.heard_at, flow.moved_at) + kFlowMemory) erase(found);
    }
}

void Forwarder::restart(Link& link) {
    if (hops_.has(link)) outlet_of(link).restart();
}

void Forwarder::forget(Link& link) {
    restart(link);
    outlets_.erase(&link);
    depot.holdings.forget(link, hops_.has(link));
    for (auto& [transfer, flow] : depot.flows) {
        flow.upstream.forget(link);
        flow.backlog.erase(&link);
        if (hops_.has(link)) flow.rations.erase(link.index);
    }
}

bool Forwarder::has_waiting(const Link& link) const {
    const auto found = outlets_.find(&link);
    return found != outlets_.end() && !found->second.is_idle();
}

bool Forwarder::is_idle() const {
    const auto has_nothing = [](const auto& entry) { return entry.second.is_idle(); };
    const auto has_waiting = [](const auto& entry) { return !entry.second.waiting.empty(); };
    return std::none_of(depot.flows.begin(), depot.flows.end(), has_waiting) &&
           std::all_of(outlets_.begin(), outlets_.end(), has_nothing);
}

Instant Forwarder::due() const {
    Instant due = sources_due_;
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
