// What leaves a forwarder.
#include "codec/recoder.hpp"
#include "files/forwarder.hpp"

namespace batskit::files {
namespace {

// Seconds of silence after which a hop's batches go to the others, if any of those answers.
constexpr double kDeadHop = 0.5;
// Seconds between probes: while a hop has no room, and while a transfer waits for news.
constexpr double kRoomPoll = 0.02, kNewsPoll = 0.25;
// Whole batches are over before the others of their group. Each takes this much longer to leave
// than it took to come, which evens that out.
constexpr double kEvening = 1.25;
constexpr double kNewsSeconds = 3;  // after its last packet, for which a transfer does so

}  // namespace

void Forwarder::advance(Time time) {
    const double now = time.now;
    expire(now);
    if (source_) flow_of(source_->transfer, now).header.depth = source_depth_;
    if (flows_.empty()) return;
    update_routes(now);

    const bool expects_news = std::any_of(flows_.begin(), flows_.end(), [&](const auto& entry) {
        return now < entry.second.heard_at + kNewsSeconds && !entry.second.farewells;
    });
    for (Outlet& outlet : outlets_) {
        Link& link = *outlet.link;
        if (expects_news || !waiting_.empty()) link.want_answer(now);
        link.poll_gap = !waiting_.empty() || (source_ && !outlet.has_room()) ? kRoomPoll
                        : expects_news                                       ? kNewsPoll
                                                                             : kNever;
    }
    // Hops take turns, so that those with room all get their share of what has come.
    for (bool any = true; any;) {
        any = false;
        for (Outlet& outlet : outlets_) {
            if (outlet.link->is_open())
                any |= serve_with_reports(outlet, now);
            else
                fill_plain(outlet, now);
            any |= drain_plain(outlet, now);
        }
    }
    for (auto next = waiting_.begin(); next != waiting_.end();) {
        const auto batch = batches_.find(*next++);
        if (!batch->second.flow->routes.is_covered(batch->second.taken)) continue;
        set_waiting(batch, false);
        review(batch);
    }
}

void Forwarder::update_routes(double now) {
    Hops all = 0, usable = 0;
    for (const Outlet& outlet : outlets_) {
        all |= outlet.bit();
        if (outlet.link->silence(now) < kDeadHop) usable |= outlet.bit();
    }
    if (!usable) usable = all;
    for (Outlet& outlet : outlets_)
        if (usable_ & ~usable & outlet.bit()) release(outlet);
    usable_ = usable;
    // Nothing answers a one-way sender, so all its hops count.
    for (auto& [transfer, flow] : flows_)
        flow.routes.update(all, flow.header.steered || flow.routes.has_receiver() ? usable : all,
                           now);
}

// The oldest waiting batch that a hop should take and `may`, or else a new one from the source.
template <class May>
std::optional<Forwarder::Batches::iterator> Forwarder::next_for(Outlet& outlet, May&& may,
                                                                bool asks_source, double now) {
    const auto is_wanted = [&](const Batch& batch) {
        return batch.flow->routes.wanted_by(batch.taken) & outlet.bit() && may(batch);
    };
    size_t ahead = 0;  // of the hops that have yet to take them
    for (const uint64_t order : waiting_) {
        const auto batch = batches_.find(order);
        if (is_wanted(batch->second)) return batch;
        ahead += source_ && !batch->second.flow->routes.is_covered(batch->second.taken);
    }
    if (!source_ || !asks_source || ahead >= backlog_allowed(0)) return std::nullopt;
    Flow& flow = flow_of(source_->transfer, now);
    if (!(flow.routes.wanted_by(0) & outlet.bit())) return std::nullopt;
    const std::optional<Source::Batch> made = source_->next_batch(now);
    if (!made) {
        outlet.sleeps_until = std::min(outlet.sleeps_until, source_->due());
        return std::nullopt;
    }
    const auto batch = begin_batch(flow, made->header, nullptr, now);
    hold(batch->second, made->run);
    for (const uint8_t* const bytes : made->run.places())
        batch->second.packets.push_back({made->header, bytes, 0});
    batch->second.rank = uint32_t(made->run.count);
    review(batch);
    return batch;
}

void Forwarder::take_batch(Outlet& outlet, Batches::iterator found) {
    Batch& batch = found->second;
    batches_passed += !std::exchange(batch.was_taken, true);
    batch.taken |= outlet.bit();
    batch.debts[outlet.index] = {batch.gone(), batch.gone()};
}

// Sends what is owed, and then the first packet of one more batch. Returns whether it did that.
bool Forwarder::serve_with_reports(Outlet& outlet, double now) {
    Link& link = *outlet.link;
    while (link.ready_at() <= now && !outlet.owed.empty())
        pay(outlet, batches_.find(*outlet.owed.begin()), false, now);
    outlet.sleeps_until = link.ready_at();
    outlet.is_idle = false;
    if (outlet.sleeps_until > now) return false;

    outlet.sleeps_until = kNever;
    const auto any = [](const Batch&) { return true; };
    const auto batch = outlet.has_room() ? next_for(outlet, any, true, now) : std::nullopt;
    outlet.is_idle = !batch;
    if (!batch) return false;
    take_batch(outlet, *batch);
    pay(outlet, *batch, true, now);
    return true;
}

void Forwarder::pay(Outlet& outlet, Batches::iterator found, bool is_first, double now) {
    auto& [order, batch] = *found;
    Debt& debt = batch.debts[outlet.index];
    const size_t size = batch.header.packet_size();
    View packet{nullptr, size};
    debt.forwarded = std::max(debt.forwarded, batch.gone());
    if (debt.forwarded < batch.rank) {
        packet.data = batch.packets[debt.forwarded++ - batch.gone()].bytes;
    } else {
        combination_.resize(size);
        uint8_t* const place = combination_.data();
        recode(batch.packets, derive(rule_.seed, packets_sent), false, &place, 1, rule_.subfield);
        packet.data = place;
    }
    header_.bytes.clear();
    FileHeader{batch.hops, batch.flow->header.steered, uint16_t(batch.flow->depth()),
               uint16_t(order)}
        .fields(header_);
    outlet.link->send(Kind::kFile, Tag{order, is_first}.number(), header_.view(), packet, now);
    // A group's members lose different packets, which fresh batches mend at less cost.
    ++(outlet.link->is_group() ? debt.reported : debt.under_way);
    outlet.unreported += is_first;
    ++packets_sent;
    batch.touched = now;
    review(found);
}

// Links without reports

double Forwarder::ends_at(const Batch& batch) const {
    if (source_ || is_flushing_ || batch.rank == batch.header.batch_size) return batch.last_seen;
    // On a link with reports, more of it comes after a round trip or a few.
    const double wait = batch.flow->rhythm.wait();
    return batch.last_seen + (batch.flow->came_plain ? wait : std::max(wait, Rhythm::kFirstWait));
}

void Forwarder::fill_plain(Outlet& outlet, double now) {
    Link& link = *outlet.link;
    const bool may_steer = link.state() == Link::State::kUnanswered;
    outlet.sleeps_until = kNever;
    outlet.is_idle = true;
    const auto may = [&](const Batch& batch) {
        const Flow& flow = *batch.flow;
        if (flow.header.steered &&
            (!may_steer || flow.plain[outlet.index].batches() >= flow.depth()))
            return false;
        if (ends_at(batch) > now)
            outlet.sleeps_until = std::min(outlet.sleeps_until, ends_at(batch));
        return ends_at(batch) <= now;
    };
    while (!outlet.owed.empty())
        queue_plain(outlet, batches_.find(*outlet.owed.begin()), false, now);
    for (;;) {
        const bool asks_source =
            source_ && may_steer &&
            flows_.begin()->second.plain[outlet.index].batches() < source_depth_;
        const auto batch = next_for(outlet, may, asks_source, now);
        if (!batch) break;
        take_batch(outlet, *batch);
        queue_plain(outlet, *batch, true, now);
    }
}

// What was queued before a link opened still goes. Returns whether a batch has left.
bool Forwarder::drain_plain(Outlet& outlet, double now) {
    Link& link = *outlet.link;
    bool has_finished_a_batch = false;
    for (auto& [transfer, flow] : flows_) {
        PlainQueue& queue = flow.plain[outlet.index];
        const size_t batches = queue.batches();
        const auto due = [&, &flow = flow] {
            return queue.due(link, flow.depth(), flow.header.steered);
        };
        for (; queue.batches() == batches && due() <= now; ++packets_sent)
            queue.send_one(link, flow.depth(), flow.header.steered, now);
        has_finished_a_batch |= queue.batches() < batches;
        outlet.sleeps_until = std::min(outlet.sleeps_until, due());
        outlet.is_idle &= queue.batches() == 0;
    }
    return has_finished_a_batch;
}

// A source's packets go as they are, and so do those that come after their batch has left.
void Forwarder::queue_plain(Outlet& outlet, Batches::iterator found, bool is_first, double now) {
    Batch& batch = found->second;
    Flow& flow = *batch.flow;
    Debt& debt = batch.debts[outlet.index];
    const size_t size = batch.header.packet_size();
    debt.forwarded = std::max(debt.forwarded, batch.gone());
    const bool recodes = is_first && !source_;
    const PacketRun run(size, recodes ? fixed_count(batch) : batch.rank - debt.forwarded);
    const std::vector<uint8_t*> places = run.places();
    if (recodes)
        recode(batch.packets, rule_.seed, rule_.systematic, places.data(), run.count,
               rule_.subfield);
    for (size_t i = 0; !recodes && i < run.count; ++i)
        std::memcpy(places[i], batch.packets[debt.forwarded + i - batch.gone()].bytes, size);
    // It leaves over as long as it took to come. Lost packets shorten what was seen of that, and
    // lengthen the gaps, so three quarters of M gaps are the least.
    const double packets = batch.header.batch_size;
    const double seconds = std::max((batch.last_seen - batch.first_seen) * (1 + 1 / packets),
                                    0.75 * packets * flow.rhythm.gap());
    if (run.count > 0)
        flow.plain[outlet.index].add(run, batch.header, recodes ? kEvening * seconds : 0, now);
    debt = {0, batch.rank, batch.rank};
    batch.touched = now;
    review(found);
}

uint32_t Forwarder::fixed_count(Batch& batch) {
    Flow& flow = *batch.flow;
    uint32_t count = rule_.packets ? rule_.packets : batch.header.batch_size;
    if (rule_.adaptive) {
        if (!flow.budget || !flow.budget->serves(batch.header))
            flow.budget = std::make_unique<AdaptiveBudget>(batch.header, count, rule_.subfield);
        flow.budget->observe(batch.header, batch.rank, batch.arrived);
        count = flow.budget->take(batch.rank);
    }
    count = uint32_t(std::min(double(count), flow.credit));
    flow.credit -= double(count) / double(outlets_.size());
    return count;
}

void Forwarder::flush(double now) {
    for (auto& [transfer, flow] : flows_) flow.header.steered = false;
    is_flushing_ = true;
    advance({now, 0});
    for (auto& [transfer, flow] : flows_)
        for (Outlet& outlet : outlets_)
            for (PlainQueue& queue = flow.plain[outlet.index]; queue.batches() > 0; ++packets_sent)
                queue.send_one(*outlet.link, flow.depth(), false, now);
}

bool Forwarder::has_waiting(const Link& link) const {
    return std::any_of(outlets_.begin(), outlets_.end(),
                       [&](const Outlet& one) { return one.link == &link && !one.is_idle; });
}

double Forwarder::due() const {
    double due = kNever;
    for (const Outlet& outlet : outlets_) due = std::min(due, outlet.sleeps_until);
    return flows_.empty() ? kNever : due;
}

}  // namespace batskit::files
