#include "files/sink.hpp"

namespace batskit::files {
namespace {

// Seconds between acknowledgements. A sender of plain datagrams steers by them, so it gets more.
constexpr double kClosestOnALink = 0.004, kClosestWhenPlain = 0.001;
constexpr double kFirstRepeat = 0.04, kSlowestRepeat = 0.25;  // of those that have no news
constexpr double kLastWordRepeat = 0.02;
constexpr double kLastWordSeconds = 10;  // of the sender's silence, for which that is repeated
constexpr double kRefusalSeconds = 0.1;
constexpr size_t kMostTransfers = 4096, kMostUndecided = 4096;

}  // namespace

void Sink::take_packet(const Arrival& arrival, double now) {
    const Header& header = arrival.packet.header;
    auto found = transfers_.find(header.transfer);
    // One-way transfers are named after their content, so only a new label shows a new delivery.
    if (found != transfers_.end() && !found->second.assembly && header.block == kLabelBlock &&
        takes_repeats_ && found->second.label_check != header.block_check)
        transfers_.erase(std::exchange(found, transfers_.end()));
    if (found != transfers_.end()) return assemble(arrival, &found->second, now);
    if (undecided_.size() == kMostUndecided) return assemble(arrival, nullptr, now);
    const size_t size = arrival.packet.header.packet_size();
    Held& held = undecided_.emplace_back(Held{arrival, new_storage(size)});
    std::memcpy(held.storage.get(), arrival.packet.bytes, size);
    held.arrival.packet.bytes = held.storage.get();
}

// Of a batch that is not wanted, the neighbour is told that no more is needed.
void Sink::assemble(const Arrival& arrival, Transfer* transfer, double now) {
    const Packet& packet = arrival.packet;
    uint32_t rank = packet.header.batch_size;
    if (transfer && transfer->assembly) {
        const Assembly::Fate fate = transfer->assembly->add(packet, node_.intake);
        if (fate == Assembly::Fate::kTaken) rank = transfer->assembly->latest_rank;
        if (fate == Assembly::Fate::kEarly) {
            Bytes& early = transfer->early[packet.header.block];
            early.insert(early.end(), packet.bytes, packet.bytes + packet.header.packet_size());
            // Nothing looks at these packets yet, so each is taken to raise the rank.
            if (transfer->early_ranks.size() == kMostUndecided) transfer->early_ranks.clear();
            rank =
                std::min(++transfer->early_ranks[{packet.header.block, packet.header.batch}], rank);
        }
    } else {
        node_.intake.drop(transfer && transfer->status == Status::kDone ? Cause::kLate
                                                                        : Cause::kForeign);
    }
    note_rank(arrival, rank);
    if (!transfer) return;
    transfer->heard_at = now;
    transfer->sender_listens |= arrival.header.steered;
    transfer->upstream.note(*arrival.link, now);
    if (packet.header.block == kLabelBlock) {
        transfer->label_check = packet.header.block_check;
    } else {
        transfer->latest_block = packet.header.block;
        transfer->latest_batch = packet.header.batch;
    }
    const double closest = arrival.link->is_open() ? kClosestOnALink : kClosestWhenPlain;
    transfer->acknowledge_at =
        std::min(transfer->acknowledge_at, transfer->acknowledged_at + closest);
}

void Sink::take_ping(const Ping& ping, Link& link, double now) {
    const bool is_farewell = ping.sent_at == Ping::kFarewell;
    if (!is_farewell) link.send_plain(view_into(write_plain(ping, /*is_echo=*/true)), now);
    const auto found = transfers_.find(ping.transfer);
    if (found == transfers_.end()) return;
    found->second.heard_at = now;
    found->second.sender_listens = true;
    found->second.sender_has_left |= is_farewell;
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

void Sink::accept(uint64_t transfer, std::shared_ptr<Assembly> assembly, double now) {
    Transfer& taken = transfers_[transfer] = Transfer();
    taken.assembly = std::move(assembly);
    taken.heard_at = now;
}

void Sink::refuse(uint64_t transfer, Status status, double now) {
    if (transfers_.size() >= kMostTransfers) return;
    Transfer& refused = transfers_[transfer];
    refused.status = status;
    refused.expires = now + kRefusalSeconds;
}

void Sink::conclude(uint64_t transfer, Status status, double now) {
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

void Sink::advance(Time time) {
    for (const Held& held : std::exchange(undecided_, {})) {
        const auto found = transfers_.find(held.arrival.packet.header.transfer);
        assemble(held.arrival, found == transfers_.end() ? nullptr : &found->second, time.now);
    }
    for (auto next = transfers_.begin(); next != transfers_.end();) {
        auto& [name, transfer] = *next;
        if (time.now >= transfer.acknowledge_at) send_acknowledgement(name, transfer, time.now);
        next = time.now >= transfer.expires ? transfers_.erase(next) : std::next(next);
    }
}

void Sink::send_acknowledgement(uint64_t name, Transfer& transfer, double now) {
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
        for (const std::optional<uint32_t> count :
             assembly->shortfalls(Acknowledgement::kMostBlocks))
            news.shortfalls.push_back(uint16_t(count.value_or(Acknowledgement::kUnseen)));
        news.lists_all = news.shortfalls.size() < Acknowledgement::kMostBlocks;
    }
    transfer.upstream.for_each([&](Link& link) { acknowledge(news, link, now); });

    const double silence = now - transfer.heard_at;
    transfer.acknowledged_at = now;
    if (transfer.assembly)
        transfer.acknowledge_at = now + std::clamp(silence, kFirstRepeat, kSlowestRepeat);
    else if (transfer.sender_has_left || silence > kLastWordSeconds)
        transfer.acknowledge_at = kNever;
    else
        transfer.acknowledge_at = now + kLastWordRepeat;
}

double Sink::due() const {
    double due = undecided_.empty() ? kNever : -kNever;
    for (const auto& [name, transfer] : transfers_) due = std::min(due, transfer.acknowledge_at);
    return due;
}

void Sink::forget(Link& link) {
    Inlets::forget(link);
    for (auto& [name, transfer] : transfers_) transfer.upstream.forget(link);
    const auto came_by_it = [&](const Held& held) { return held.arrival.link == &link; };
    undecided_.erase(std::remove_if(undecided_.begin(), undecided_.end(), came_by_it),
                     undecided_.end());
}

}  // namespace batskit::files
