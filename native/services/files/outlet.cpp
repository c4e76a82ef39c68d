#include "services/files/outlet.hpp"

#include "codec/recoder.hpp"

namespace batskit::files {
namespace {

// Whole batches are over before the others of their group. Each takes this much longer to leave
// than it took to come, which evens that out.
constexpr double kEvening = 1.25;
constexpr uint32_t kMostInVain = 16;  // packets; over GF(2), one batch in 65,000 needs more

// What a link remembers of a parcel.
struct Tag {
    uint64_t order;
    bool is_first;  // of its batch

    uint64_t number() const { return 2 * order + is_first; }
    static Tag of(uint64_t number) { return {number / 2, number % 2 == 1}; }
};

Instant ends_at(const Batch& batch) {
    if (!batch.span || batch.rank == batch.header.batch_size) return batch.last_seen;
    // A batch that is topped up has more of it come after a round trip or a few.
    const Seconds wait = batch.flow->rhythm.wait();
    return batch.last_seen + (batch.flow->is_topped_up ? std::max(wait, Rhythm::kFirstWait) : wait);
}

}  // namespace

// Rations that were dealt before the link had reports still go.
bool Outlet::serve(Instant now) {
    due_ = kNever;
    is_idle_ = true;
    const bool has_taken_one = link_.has_reports() && top_up(now);
    if (!link_.has_reports()) deal_rations(now);
    return send_rations(now) || has_taken_one;
}

// The oldest waiting batch that this hop should take and `may`, or else a new one from the source.
template <class May>
Batch* Outlet::take_next(May&& may, bool asks_source, Instant now) {
    Batch* next = nullptr;
    for (const uint64_t order : depot_.holdings.waiting()) {
        Batch* const batch = depot_.holdings.find(order);
        if (!(batch->flow->routes.wanted_by(batch->taken) & only(hop_)) || !may(*batch)) continue;
        next = batch;
        break;
    }
    if (!next && asks_source) next = depot_.make_batch(hop_, now);
    if (!next) return nullptr;
    depot_.batches_passed += next->debts.empty();
    depot_.holdings.give(*next, hop_);
    return next;
}

void Outlet::send(const Flow& flow, uint64_t order, uint8_t hops, bool is_first, View packet,
                  Instant now) {
    header_.bytes.clear();
    FileHeader{hops, flow.is_steered, uint16_t(flow.depth), uint16_t(order)}.fields(header_);
    link_.send({kCargo, Tag{order, is_first}.number(), header_.view(), packet}, now);
    ++depot_.packets_sent;
}

// With reports

// Sends what is owed, and then the first packet of one more batch. Returns whether it did that.
bool Outlet::top_up(Instant now) {
    const Path& path = link_.path();
    while (path.ready_at() <= now && depot_.holdings.oldest_owed(hop_))
        pay(*depot_.holdings.oldest_owed(hop_), false, now);
    if (path.ready_at() > now) {
        due_ = path.ready_at();
        is_idle_ = false;
        return false;
    }
    const auto any = [](const Batch&) { return true; };
    Batch* const batch = has_room() ? take_next(any, true, now) : nullptr;
    if (batch) pay(*batch, true, now);
    return batch;
}

void Outlet::pay(Batch& batch, bool is_first, Instant now) {
    Debt& debt = batch.debts[hop_];
    View packet{nullptr, batch.header.packet_size()};
    debt.forwarded = std::max(debt.forwarded, batch.gone());
    if (debt.forwarded < batch.rank) {
        packet.data = batch.packets[debt.forwarded++ - batch.gone()].bytes;
    } else {
        combination_.resize(packet.size);
        uint8_t* const place = combination_.data();
        const uint64_t seed = derive(depot_.rule.seed, depot_.packets_sent);
        recode(batch.packets, seed, false, &place, 1, depot_.rule.subfield);
        packet.data = place;
    }
    send(*batch.flow, batch.order, batch.hops, is_first, packet, now);
    // Many listeners lose different packets, which fresh batches mend at less cost.
    ++(link_.feedback() == Feedback::kFull ? debt.under_way : debt.reported);
    unreported_ += is_first;
    batch.touched = now;
    depot_.holdings.review(batch);
}

void Outlet::take_ranks(const Ranks& ranks) {
    room_ = ranks.room;
    for (const auto& [serial, rank] : ranks.entries) {
        Batch* const batch = depot_.holdings.find_serial(serial);
        if (!batch || !(batch->taken & only(hop_)) || rank <= batch->debts[hop_].reported) continue;
        batch->debts[hop_].reported = rank;
        depot_.holdings.review(*batch);
    }
}

void Outlet::settle(uint64_t tag, bool arrived) {
    const Tag parcel = Tag::of(tag);
    unreported_ -= parcel.is_first && unreported_ > 0;
    Batch* const batch = depot_.holdings.find(parcel.order);
    if (!batch) return;
    Debt& debt = batch->debts[hop_];
    debt.under_way -= debt.under_way > 0;
    // A neighbour that has no use for files, or lies, never reports the rank.
    if (arrived && ++debt.arrived > debt.reported + kMostInVain) debt.reported = batch->rank;
    depot_.holdings.review(*batch);
}

void Outlet::restart() {
    depot_.holdings.release(hop_);
    room_ = Depot::kFewestBatches;
    unreported_ = 0;
    for (auto& [transfer, flow] : depot_.flows)
        if (flow.is_steered) flow.rations.erase(hop_);
}

// Without reports

// A sender that is steered can wait until it is clear that no reports will come.
void Outlet::deal_rations(Instant now) {
    const auto has_room = [&](Flow& flow) {
        return link_.feedback() == Feedback::kNone && flow.rations[hop_].size() < flow.depth;
    };
    const auto may = [&](const Batch& batch) {
        if (batch.flow->is_steered && !has_room(*batch.flow)) return false;
        if (ends_at(batch) > now) due_ = std::min(due_, ends_at(batch));
        return ends_at(batch) <= now;
    };
    while (Batch* const batch = depot_.holdings.oldest_owed(hop_)) deal(*batch, false, now);
    Flow& senders_own = depot_.flows.begin()->second;  // if this is a sender, it has no other
    while (Batch* const batch = take_next(may, has_room(senders_own), now)) deal(*batch, true, now);
}

// A source's packets go as they are, and so do those that come after their batch has left.
void Outlet::deal(Batch& batch, bool is_first, Instant now) {
    const RecodingRule& rule = depot_.rule;
    Debt& debt = batch.debts[hop_];
    const size_t size = batch.header.packet_size();
    debt.forwarded = std::max(debt.forwarded, batch.gone());
    const bool recodes = is_first && batch.span;
    const PacketRun run(size, recodes ? ration_for(batch) : batch.rank - debt.forwarded);
    const std::vector<uint8_t*> places = run.places();
    if (recodes)
        recode(batch.packets, rule.seed, rule.systematic, places.data(), run.count, rule.subfield);
    for (size_t i = 0; !recodes && i < run.count; ++i)
        std::memcpy(places[i], batch.packets[debt.forwarded + i - batch.gone()].bytes, size);
    // It leaves over as long as it took to come. Lost packets shorten what was seen of that, and
    // lengthen the gaps, so three quarters of M gaps are the least.
    const double packets = batch.header.batch_size;
    const Seconds time = std::max((batch.last_seen - batch.first_seen) * (1 + 1 / packets),
                                  0.75 * packets * batch.flow->rhythm.gap());
    if (run.count > 0)
        batch.flow->rations[hop_].add({run, batch.order, batch.header.batch_size, batch.hops},
                                      recodes ? kEvening * time : kNoTime, now);
    debt = {0, batch.rank, batch.rank};
    batch.touched = now;
    depot_.holdings.review(batch);
}

uint32_t Outlet::ration_for(Batch& batch) {
    const RecodingRule& rule = depot_.rule;
    Flow& flow = *batch.flow;
    uint32_t count = rule.packets ? rule.packets : batch.header.batch_size;
    if (rule.adaptive) {
        if (!flow.budget || !flow.budget->serves(batch.header))
            flow.budget = std::make_unique<AdaptiveBudget>(batch.header, count, rule.subfield);
        flow.budget->observe(batch.header, batch.rank, batch.arrived);
        count = flow.budget->take(batch.rank);
    }
    count = uint32_t(std::clamp(flow.credit, 0.0, double(count)));
    flow.credit -= double(count) / double(depot_.hops.links.size());
    return count;
}

// Returns whether a whole ration has left.
bool Outlet::send_rations(Instant now) {
    bool has_finished_one = false;
    for (auto& [transfer, flow] : depot_.flows) {
        const auto found = flow.rations.find(hop_);
        if (found == flow.rations.end()) continue;
        Rations& rations = found->second;
        const size_t before = rations.size();
        const auto due = [&, &flow = flow] {
            return rations.due(link_.path(), flow.depth, flow.is_steered);
        };
        while (rations.size() == before && due() <= now) send_one(flow, rations, now);
        has_finished_one |= rations.size() < before;
        due_ = std::min(due_, due());
        is_idle_ &= rations.size() == 0;
    }
    return has_finished_one;
}

void Outlet::send_one(Flow& flow, Rations& rations, Instant now) {
    const Rations::Ration& next = rations.next();
    send(flow, next.order, next.hops, false, next.run[next.sent], now);
    rations.advance(flow.depth, now);
}

void Outlet::flush(Instant now) {
    const auto any = [](const Batch&) { return true; };
    while (Batch* const batch = link_.has_reports() ? nullptr : take_next(any, false, now))
        deal(*batch, true, now);
    for (auto& [transfer, flow] : depot_.flows)
        for (Rations& rations = flow.rations[hop_]; rations.size() > 0;)
            send_one(flow, rations, now);
}

}  // namespace batskit::files
