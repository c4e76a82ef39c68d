#include "services/files/holdings.hpp"

namespace batskit::files {
namespace {

constexpr Seconds kBatchMemory = 10s;  // for which a rank is remembered, since more may come
constexpr size_t kRecordBytes = 512;

size_t record_bytes(const Header& header) {
    return kRecordBytes + header.batch_size * padded(header.batch_size);
}

size_t held_bytes(const PacketRun& run) { return run.count * (run.packet_size + sizeof(Packet)); }

uint64_t key_of(const Header& header) { return derive(header.key() ^ header.code, header.batch); }

}  // namespace

Batch& Holdings::begin(Flow& flow, const Header& header, const Link* from, Instant now) {
    Batch& batch = batches_.emplace_hint(batches_.end(), next_, Batch())->second;
    batch.order = next_++;
    batch.flow = &flow;
    batch.header = header;
    batch.from = from;
    batch.first_seen = batch.last_seen = batch.touched = now;
    memory_ += record_bytes(header);
    if (from) {
        batch.span.emplace(header);
        order_of_[key_of(header)] = batch.order;
    }
    return batch;
}

Batch* Holdings::find(uint64_t order_or_turn) {
    const auto found = batches_.find(order_or_turn & ~Batch::kAfterTheUrgent);
    return found == batches_.end() ? nullptr : &found->second;
}

Batch* Holdings::find(const Header& header) {
    const auto found = order_of_.find(key_of(header));
    return found == order_of_.end() ? nullptr : find(found->second);
}

void Holdings::hold(Batch& batch, const PacketRun& run) {
    batch.run = run;
    batch.packets.reserve(run.count);
    memory_ += held_bytes(run);
}

void Holdings::hold_all(Batch& batch, const PacketRun& run) {
    hold(batch, run);
    for (; batch.rank < run.count; ++batch.rank)
        batch.packets.push_back({batch.header, run[batch.rank].data, 0});
    review(batch);
}

void Holdings::hold_copy(Batch& batch, const Packet& packet) {
    const size_t size = packet.header.packet_size();
    if (!batch.run) hold(batch, PacketRun(size, batch.header.batch_size - batch.rank));
    uint8_t* const copy = batch.run->storage.get() + batch.packets.size() * size;
    std::memcpy(copy, packet.bytes, size);
    batch.packets.push_back({packet.header, copy, packet.checksum});
    ++batch.rank;
    review(batch);
}

void Holdings::give(Batch& batch, size_t hop) {
    batch.taken |= only(hop);
    batch.debts.resize(std::max(batch.debts.size(), hop + 1));
    batch.debts[hop] = {batch.gone(), batch.gone()};
}

void Holdings::review(Batch& batch) {
    bool is_paid = true;
    for (size_t hop = 0; hop < batch.debts.size(); ++hop) {
        if (!(batch.taken & only(hop))) continue;
        const Debt& debt = batch.debts[hop];
        const uint32_t settled = debt.forgiven + debt.reported;
        is_paid &= settled >= batch.rank || batch.packets.empty();
        if (settled + debt.under_way < batch.rank && !batch.packets.empty())
            batch.flow->owed[hop].insert(batch.turn());
        else
            batch.flow->owed[hop].erase(batch.turn());
    }
    if (!batch.taken && !batch.packets.empty()) set_waiting(batch, true);
    if (is_paid && !batch.is_waiting) let_packets_go(batch);
}

void Holdings::end_waiting(Flow& flow) {
    for (auto next = flow.waiting.begin(); next != flow.waiting.end();) {
        Batch& batch = *find(*next++);
        if (!flow.routes.is_covered(batch.taken)) continue;
        set_waiting(batch, false);
        review(batch);
    }
}

void Holdings::let_packets_go(Batch& batch) {
    if (batch.run) memory_ -= held_bytes(*batch.run);
    batch.packets = std::vector<Packet>();
    batch.run.reset();
}

void Holdings::set_waiting(Batch& batch, bool is_waiting) {
    if (std::exchange(batch.is_waiting, is_waiting) == is_waiting) return;
    if (is_waiting)
        batch.flow->waiting.insert(batch.turn());
    else
        batch.flow->waiting.erase(batch.turn());
    if (batch.from) batch.flow->backlog[batch.from] += is_waiting ? 1 : size_t(-1);
}

void Holdings::release(size_t hop) {
    for (auto& [order, batch] : batches_) {
        if (!(batch.taken & only(hop))) continue;
        batch.flow->owed[hop].erase(batch.turn());
        batch.debts[hop] = {batch.gone(), batch.gone()};
        if (batch.packets.empty()) continue;
        batch.taken &= ~only(hop);
        set_waiting(batch, true);
    }
}

void Holdings::erase(Batch& batch) {
    const uint64_t order = batch.order;
    set_waiting(batch, false);
    for (auto& [hop, owed] : batch.flow->owed) owed.erase(batch.turn());
    let_packets_go(batch);
    memory_ -= record_bytes(batch.header);
    if (batch.span) order_of_.erase(key_of(batch.header));
    batches_.erase(order);
}

void Holdings::erase_all_of(const Flow& flow) {
    for (auto next = batches_.begin(); next != batches_.end();)
        if (Batch& batch = next++->second; batch.flow == &flow) erase(batch);
}

// The oldest go when they are of no more use, or there is no room for them. One that waits in a
// queue that moves will have its turn.
void Holdings::shed(Seconds patience, Instant now) {
    while (!batches_.empty()) {
        Batch& oldest = batches_.begin()->second;
        const Instant moved_at = oldest.packets.empty()
                                     ? oldest.touched
                                     : std::max(oldest.touched, oldest.flow->moved_at);
        const bool is_over =
            (!oldest.span && oldest.packets.empty()) || now >= moved_at + kBatchMemory + patience;
        if (!is_over && memory_ <= kMemory && batches_.size() <= kMostBatches) return;
        erase(oldest);
    }
}

void Holdings::forget(const Link& link, bool is_a_hop) {
    for (auto& [order, batch] : batches_) {
        if (batch.from == &link) batch.from = nullptr;
        if (is_a_hop) batch.taken &= ~only(link.index);
    }
}

}  // namespace batskit::files
