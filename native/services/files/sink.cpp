#include "services/files/sink.hpp"

namespace batskit::files {
namespace {

// Between acknowledgements. A sender that gets no reports steers by them, so it gets more.
constexpr Seconds kClosest = 4ms, kClosestWithoutReports = 1ms;
constexpr Seconds kFirstRepeat = 40ms, kSlowestRepeat = 250ms;  // of those that have no news
// A transfer that is over gets its last word this often, until its sender has been silent for a
// while, and is forgotten later.
constexpr Seconds kLastWordRepeat = 20ms, kLastWordTime = 10s, kMemoryTime = 60s;
constexpr Seconds kRefusalTime = 100ms;
constexpr size_t kMostKnown = 1024, kMostUndecided = 4096;

}  // namespace

void Sink::take_packet(const Arrival& arrival, Instant now) {
    const Header& header = arrival.packet.header;
    auto found = transfers_.find(header.transfer);
    // One-way transfers are named after their content, so only a new label shows a new delivery.
    if (found != transfers_.end() && !found->second.assembly && header.block == kLabelBlock &&
        found->second.manner == Manner::kRepeatedly &&
        found->second.label_check != header.block_check && !found->second.sender_listens &&
        !arrival.header.steered)
        transfers_.erase(std::exchange(found, transfers_.end()));
    if (found != transfers_.end()) return assemble(arrival, &found->second, now);
    if (undecided_.size() == kMostUndecided) {
        assemble(undecided_.front().arrival, nullptr, now);
        undecided_.pop_front();
    }
    const size_t size = arrival.packet.header.packet_size();
    Held& held = undecided_.emplace_back(Held{arrival, new_storage(size)});
    std::memcpy(held.storage.get(), arrival.packet.bytes, size);
    held.arrival.packet.bytes = held.storage.get();
}

// Of a batch that is not wanted, the neighbour is told that no more is needed.
void Sink::assemble(const Arrival& arrival, Transfer* transfer, Instant now) {
    const Packet& packet = arrival.packet;
    Outcome outcome{packet.header.batch_size};
    if (transfer && transfer->assembly) {
        Assembly& assembly = *transfer->assembly;
        const uint64_t before = assembly.useful_bytes;
        const Assembly::Fate fate = assembly.add(packet, intake_);
        if (fate == Assembly::Fate::kTaken)
            outcome = {assembly.latest_rank, assembly.useful_bytes > before};
        if (fate == Assembly::Fate::kEarly) {
            Bytes& early = transfer->early[packet.header.block];
            early.insert(early.end(), packet.bytes, packet.bytes + packet.header.packet_size());
            // Nothing looks at these packets yet, so each is taken to raise the rank.
            if (transfer->early_ranks.size() == kMostUndecided) transfer->early_ranks.clear();
            const uint32_t count =
                ++transfer->early_ranks[{packet.header.block, packet.header.batch}];
            outcome = {std::min(count, outcome.rank), true};
        }
    } else {
        intake_.drop(transfer && transfer->status == Status::kDone ? Cause::kLate
                                                                   : Cause::kForeign);
    }
    inlets_.note_rank(arrival, outcome);
    if (!transfer) return;
    transfer->heard_at = now;
    transfer->sender_listens |= arrival.header.steered;
    transfer->is_steered |= arrival.header.steered;
    transfer->upstream.note(*arrival.link, now);
    if (packet.header.block == kLabelBlock) {
        // Answers to each copy of a label would clog a slow link before it has even been measured.
        const bool is_known = std::exchange(transfer->label_check, packet.header.block_check) ==
                              packet.header.block_check;
        if (is_known && transfer->assembly && transfer->acknowledge_at != kNever) return;
    } else {
        transfer->latest_block = packet.header.block;
        transfer->latest_batch = packet.header.batch;
    }
    transfer->news_at = now;
    const Seconds closest = arrival.link->has_reports() ? kClosest : kClosestWithoutReports;
    transfer->acknowledge_at =
        std::min(transfer->acknowledge_at, transfer->acknowledged_at + closest);
}

void Sink::take_ping(const Ping& ping, Instant now) {
    const auto found = transfers_.find(ping.transfer);
    if (found == transfers_.end()) return;
    found->second.heard_at = now;
    found->second.sender_listens = true;
    found->second.sender_has_left |= ping.is_farewell();
}

// A file's last block may be short, so a packet of any other tells more about the transfer.
std::vector<Packet> Sink::newcomers() const {
    std::vector<Packet> found;
    for (const Held& held : undecided_) {
        const Packet& packet = held.arrival.packet;
        const auto same = std::find_if(found.begin(), found.end(), [&](const Packet& one) {
            return one.header.transfer == packet.header.transfer;
        });
        if (same == found.end())
            found.push_back(packet);
        else if (same->header.digest && packet.header.block < same->header.block)
            *same = packet;
    }
    return found;
}

Sink::Transfer& Sink::add(uint64_t transfer) {
    // Of those that are over, the one that has been silent longest makes room.
    const auto is_worth_less = [](const auto& one, const auto& other) {
        return std::pair(bool(one.second.assembly), one.second.heard_at) <
               std::pair(bool(other.second.assembly), other.second.heard_at);
    };
    if (transfers_.size() >= kMostKnown)
        transfers_.erase(std::min_element(transfers_.begin(), transfers_.end(), is_worth_less));
    return transfers_[transfer] = Transfer();
}

void Sink::accept(uint64_t transfer, std::shared_ptr<Assembly> assembly, Manner manner,
                  Instant now) {
    Transfer& taken = add(transfer);
    taken.assembly = std::move(assembly);
    taken.manner = manner;
    taken.heard_at = now;
}

void Sink::refuse(uint64_t transfer, Status status, Instant now) {
    Transfer& refused = add(transfer);
    refused.status = status;
    refused.heard_at = now;
    refused.refused_until = now + kRefusalTime;
}

void Sink::conclude(uint64_t transfer, Status status, Instant now) {
    Transfer& over = at(transfer);
    over.status = status;
    over.acknowledge_at = over.heard_at = now;
    over.assembly.reset();
}

Sink::Transfer& Sink::at(uint64_t transfer) {
    const auto found = transfers_.find(transfer);
    if (found == transfers_.end()) throw std::invalid_argument("the transfer is not known");
    return found->second;
}

void Sink::advance(Instant now) {
    for (Held& held : std::exchange(undecided_, {})) {
        const auto found = transfers_.find(held.arrival.packet.header.transfer);
        if (found == transfers_.end())
            undecided_.push_back(std::move(held));
        else
            assemble(held.arrival, &found->second, now);
    }
    for (auto next = transfers_.begin(); next != transfers_.end();) {
        auto& [name, transfer] = *next;
        if (now >= transfer.acknowledge_at) send_acknowledgement(name, transfer, now);
        const bool is_old = !transfer.assembly && now > transfer.heard_at + kMemoryTime;
        next = is_old || now >= transfer.refused_until ? transfers_.erase(next) : std::next(next);
    }
}

void Sink::send_acknowledgement(uint64_t name, Transfer& transfer, Instant now) {
    Acknowledgement news;
    news.transfer = name;
    news.status = transfer.status;
    news.latest_block = transfer.latest_block;
    news.latest_batch = transfer.latest_batch;
    news.receiver = id_;
    news.number = ++acknowledgements_;
    if (const Assembly* const assembly = transfer.assembly.get()) {
        news.base = assembly->base();
        news.delivered = assembly->tally.delivered;
        news.is_current = assembly->sender_is_current;
        news.is_occupied = assembly->sender_is_current && assembly->is_occupied;
        for (const std::optional<uint32_t> count :
             assembly->shortfalls(Acknowledgement::kMostBlocks))
            news.shortfalls.push_back(uint16_t(count.value_or(Acknowledgement::kUnseen)));
        news.lists_all = news.shortfalls.size() < Acknowledgement::kMostBlocks;
    }
    post(news, transfer.upstream, now);

    const Seconds silence = now - transfer.heard_at;
    transfer.acknowledged_at = now;
    if (transfer.manner == Manner::kEndlessly && silence > kSlowestRepeat)
        transfer.acknowledge_at = kNever;
    else if (transfer.assembly)
        transfer.acknowledge_at =
            now + std::clamp(now - transfer.news_at, kFirstRepeat, kSlowestRepeat);
    else if (transfer.sender_has_left || silence > kLastWordTime)
        transfer.acknowledge_at = kNever;
    else
        transfer.acknowledge_at = now + kLastWordRepeat;
}

Instant Sink::due() const {
    Instant due = kNever;
    for (const auto& [name, transfer] : transfers_) due = std::min(due, transfer.acknowledge_at);
    return due;
}

void Sink::forget(Link& link) {
    for (auto& [name, transfer] : transfers_) transfer.upstream.forget(link);
    const auto came_by_it = [&](const Held& held) { return held.arrival.link == &link; };
    undecided_.erase(std::remove_if(undecided_.begin(), undecided_.end(), came_by_it),
                     undecided_.end());
}

}  // namespace batskit::files
