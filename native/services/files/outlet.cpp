#include "services/files/outlet.hpp"

#include "codec/recoder.hpp"

namespace batskit::files {
namespace {

// Whole batches are over before the others of their group. Each takes this much longer to leave
// than it took to come, which evens that out.
constexpr double kEvening = 1.25;
constexpr uint32_t kMostInVain = 16;   // packets; over GF(2), one batch in 65,000 needs more
constexpr double kUrgentLoss = 0.01;   // the chance that all copies of an urgent packet are lost
constexpr double kAssumedLoss = 0.09;  // of a link that is too new to tell, which gives one copy
constexpr uint32_t kMostCopies = 3, kLongestCopied = 512;  // the latter in bytes of a block
constexpr Seconds kSlowestCall = 1500ms;                   // at 10 kbit/s, with some hellos lost

// What a link remembers of a parcel.
struct Tag {
    uint64_t order;
    bool is_first;          // of its batch
    bool is_spare = false;  // a copy, which pays no debt unless it arrives

    uint64_t number() const { return order << 2 | is_spare << 1 | is_first; }
    static Tag of(uint64_t number) { return {number >> 2, bool(number & 1), bool(number & 2)}; }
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
    bool may_have_more = link_.has_reports() && top_up(now);
    for (const auto& [transfer, flow] : depot_.at_work) {
        if (!link_.has_reports()) deal_rations(*flow, now);
        may_have_more |= send_rations(*flow, now);
    }
    return may_have_more;
}

// The first waiting batch that this hop should take and `may`, or else a new one from the source.
template <class May>
Batch* Outlet::take_next(Flow& flow, May&& may, bool asks_source, bool only_urgent, Instant now) {
    Batch* next = nullptr;
    for (auto turn = flow.waiting.begin(); turn != flow.waiting.end() && !next; ++turn) {
        if (only_urgent && *turn >= Batch::kAfterTheUrgent) break;
        Batch* const batch = depot_.holdings.find(*turn);
        if (flow.routes.wanted_by(batch->taken) & only(hop_) && may(*batch)) next = batch;
    }
    if (!next && asks_source && flow.source) next = depot_.make_batch(flow, hop_, only_urgent, now);
    if (!next) return nullptr;
    depot_.batches_passed += next->debts.empty();
    depot_.holdings.give(*next, hop_);
    return next;
}

void Outlet::send(Flow& flow, uint64_t order, uint8_t hops, bool is_first, bool is_urgent,
                  View packet, Instant now) {
    header_.bytes.clear();
    FileHeader{hops, flow.is_steered, uint16_t(flow.depth), uint16_t(order)}.fields(header_);
    link_.send({kCargo, Tag{order, is_first}.number(), header_.view(), packet, is_urgent,
                !flow.is_steered},
               now);
    flow.moved_at = now;
    ++depot_.packets_sent;
}

// With reports

bool Outlet::has_room_for(uint64_t transfer) const {
    const std::vector<uint32_t>& held = reported_.held;
    return reported_.room > unreported_ &&
           !std::count(held.begin(), held.end(), Ranks::short_name(transfer));
}

// Sends what is owed, until it has begun one more batch. Returns whether it did that.
bool Outlet::top_up(Instant now) {
    const Path& path = link_.path();
    const auto any = [](const Batch&) { return true; };
    for (size_t passed = 0; passed < depot_.at_work.size(); ++passed) {
        if (path.ready_at() > now) {
            due_ = path.ready_at();
            is_idle_ = false;
            return false;
        }
        const auto [transfer, flow] = depot_.at_work[++turn_ % depot_.at_work.size()];
        const std::set<uint64_t>& owed = flow->owed[hop_];
        const bool owes_urgent = !owed.empty() && *owed.begin() < Batch::kAfterTheUrgent;
        const bool has_room = has_room_for(transfer);
        if (!owes_urgent && (has_room || reported_.takes_urgent))
            if (Batch* const batch = take_next(*flow, any, true, !owed.empty() || !has_room, now)) {
                pay(*batch, true, now);
                return true;
            }
        if (owed.empty()) continue;
        pay(*depot_.holdings.find(*owed.begin()), false, now);
        passed = size_t(-1);
    }
    return false;
}

// A link that is idle has room to spare an urgent packet the round trip that its loss would cost.
uint32_t Outlet::spare_copies() const {
    const Path& path = link_.path();
    if (link_.feedback() != Feedback::kFull || path.controller().is_busy()) return 0;
    uint32_t copies = 0;
    const double loss = path.loss().has_evidence() ? path.loss().cautious().loss() : kAssumedLoss;
    for (double all_lost = loss; all_lost > kUrgentLoss && copies < kMostCopies; all_lost *= loss)
        ++copies;
    return copies;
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
    const bool urgent = is_urgent(batch.header);
    send(*batch.flow, batch.order, batch.hops, is_first, urgent, packet, now);
    for (uint32_t copies = batch.header.block_length <= kLongestCopied ? spare_copies() : 0;
         copies > 0; --copies)
        link_.send({kCargo, Tag{batch.order, false, true}.number(), header_.view(), packet, true},
                   now);
    // Many listeners lose different packets, which fresh batches mend at less cost.
    ++(link_.feedback() == Feedback::kFull ? debt.under_way : debt.reported);
    unreported_ += is_first;
    batch.touched = now;
    depot_.holdings.review(batch);
}

void Outlet::take_ranks(Ranks ranks) {
    ++reports_;
    for (const auto& [serial, rank] : std::exchange(ranks.entries, {})) {
        Batch* const batch = depot_.holdings.find_serial(serial);
        if (!batch || !(batch->taken & only(hop_))) continue;
        Debt& debt = batch->debts[hop_];
        debt.reported = link_.is_lean() ? rank : std::max<uint32_t>(debt.reported, rank);
        debt.listed_in = reports_;
        depot_.holdings.review(*batch);
    }
    reported_ = std::move(ranks);
}

void Outlet::settle(uint64_t tag, bool arrived) {
    const Tag parcel = Tag::of(tag);
    unreported_ -= parcel.is_first && unreported_ > 0;
    Batch* const batch = depot_.holdings.find(parcel.order);
    if (!batch || hop_ >= batch->debts.size()) return;
    Debt& debt = batch->debts[hop_];
    debt.under_way -= !parcel.is_spare && debt.under_way > 0;
    // A lean link lists only the batches for which a packet was in vain.
    debt.reported += arrived && link_.is_lean() && debt.listed_in != reports_;
    // A neighbour that has no use for files, or lies, never reports the rank.
    if (arrived && ++debt.arrived > debt.reported + kMostInVain) debt.reported = batch->rank;
    depot_.holdings.review(*batch);
}

void Outlet::restart() {
    depot_.holdings.release(hop_);
    reported_ = {Depot::kFewestBatches, {}};
    unreported_ = 0;
    for (auto& [transfer, flow] : depot_.flows)
        if (flow.is_steered) flow.rations.erase(hop_);
}

// Without reports

// A sender that is steered can wait until it is clear that no reports will come.
void Outlet::deal_rations(Flow& flow, Instant now) {
    const auto has_room = [&] {
        return link_.feedback() == Feedback::kNone && flow.rations[hop_].size() < flow.depth;
    };
    const auto may = [&](const Batch& batch) {
        if (flow.is_steered && !has_room()) return false;
        if (ends_at(batch) > now) due_ = std::min(due_, ends_at(batch));
        return ends_at(batch) <= now;
    };
    for (const auto& owed = flow.owed[hop_]; !owed.empty();)
        deal(*depot_.holdings.find(*owed.begin()), false, now);
    // The link may only be too slow to have answered yet, and is tried with little at first.
    const bool is_untried =
        flow.is_steered && link_.heard_at == kLongAgo && link_.path().silence(now) < kSlowestCall;
    while (Batch* const batch = take_next(flow, may, has_room(), is_untried, now))
        deal(*batch, true, now);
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
bool Outlet::send_rations(Flow& flow, Instant now) {
    const auto found = flow.rations.find(hop_);
    if (found == flow.rations.end()) return false;
    Rations& rations = found->second;
    const size_t before = rations.size();
    const auto due = [&] { return rations.due(link_.path(), flow.depth, flow.is_steered); };
    while (rations.size() == before && due() <= now) send_one(flow, rations, now);
    due_ = std::min(due_, due());
    is_idle_ &= rations.size() == 0;
    return rations.size() < before;
}

void Outlet::send_one(Flow& flow, Rations& rations, Instant now) {
    const Rations::Ration& next = rations.next();
    send(flow, next.order, next.hops, false, false, next.run[next.sent], now);
    rations.advance(flow.depth, now);
}

void Outlet::flush(Instant now) {
    const auto any = [](const Batch&) { return true; };
    for (auto& [transfer, flow] : depot_.flows) {
        if (!link_.has_reports())
            while (Batch* const batch = take_next(flow, any, false, false, now))
                deal(*batch, true, now);
        for (Rations& rations = flow.rations[hop_]; rations.size() > 0;)
            send_one(flow, rations, now);
    }
}

}  // namespace batskit::files
