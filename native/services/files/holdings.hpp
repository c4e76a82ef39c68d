// The batches that a node holds on their way, and what it owes of each to each next hop.
//
// It owes the rank that it holds, less the rank that was reported, less the parcels under way.
#pragma once

#include <set>
#include <unordered_map>

#include "codec/adaptive.hpp"
#include "codec/span.hpp"
#include "route/upstream.hpp"
#include "services/files/rations.hpp"
#include "services/files/source.hpp"

namespace batskit::files {

// One transfer, as it passes.
struct Flow {
    explicit Flow(Instant now) : routes(now), heard_at(now) {}

    std::shared_ptr<Source> source;  // if it begins here
    Upstream upstream;
    std::shared_ptr<Receivers> receivers = std::make_shared<Receivers>();
    Routes routes;
    Instant heard_at, moved_at = kLongAgo;  // when a packet last came, and when one last left
    Instant bulk_at = kLongAgo;             // when a batch last began that was not urgent
    bool is_steered = true, has_farewell = false;
    uint32_t depth = 1;

    // Its batches, each by its `turn`
    std::set<uint64_t> waiting;                 // for some hop to take them
    std::map<size_t, std::set<uint64_t>> owed;  // by hop
    std::map<const Link*, size_t> backlog;      // how many of the waiting came by each link

    bool has_work() const {
        const auto has_any = [](const auto& of_hop) { return of_hop.second.size() > 0; };
        return source || !waiting.empty() || std::any_of(owed.begin(), owed.end(), has_any) ||
               std::any_of(rations.begin(), rations.end(), has_any);
    }

    // For links without reports
    bool is_topped_up = true;  // on the link before
    Rhythm rhythm;
    uint64_t arrivals = 0;
    std::map<size_t, Rations> rations;  // by hop
    std::unique_ptr<AdaptiveBudget> budget;
    double credit = 0;  // packets that they may be sent
};

// Of one batch to one next hop, in packets.
struct Debt {
    uint32_t forgiven = 0;  // those that were gone when the hop took the batch
    uint32_t forwarded = 0, reported = 0, under_way = 0, arrived = 0;
    uint32_t listed_in = 0;  // the latest report that gave its rank
};

struct Batch {
    uint64_t order = 0;  // in which the batches began
    Flow* flow = nullptr;
    Header header{};
    std::optional<BatchSpan> span;  // a source's packets need none
    uint32_t rank = 0, arrived = 0;
    std::vector<Packet> packets;   // the latest that raised the rank, until all hops have them
    std::optional<PacketRun> run;  // where they lie
    const Link* from = nullptr;
    uint8_t hops = 0;
    uint64_t last_arrival = 0;
    Instant first_seen, last_seen, touched;
    Hops taken = 0;
    bool is_waiting = false;
    std::vector<Debt> debts;  // by hop, as far as any has taken it

    static constexpr uint64_t kAfterTheUrgent = uint64_t(1) << 63;

    uint64_t turn() const { return is_urgent(header) ? order : order | kAfterTheUrgent; }
    uint32_t gone() const { return rank - uint32_t(packets.size()); }
};

class Holdings {
  public:
    static constexpr size_t kMemory = 64 << 20;
    static constexpr size_t kMostBatches = 16'384;  // well within what a serial tells apart

    // `from` is the link by which it comes, unless it is a source's.
    Batch& begin(Flow& flow, const Header& header, const Link* from, Instant now);
    Batch* find(uint64_t order_or_turn);
    Batch* find(const Header& header);
    Batch* find_serial(uint16_t serial) { return find(next_ - uint16_t(next_ - serial)); }

    void hold_all(Batch& batch, const PacketRun& run);
    void hold_copy(Batch& batch, const Packet& packet);
    void give(Batch& batch, size_t hop);
    // Brings the lists up to date with a batch, and lets its packets go once no hop needs them.
    void review(Batch& batch);
    // For those that every receiver's hop has taken.
    void end_waiting(Flow& flow);
    // The batches that a hop has taken wait again, for it or for another.
    void release(size_t hop);

    void erase(Batch& batch);
    void erase_all_of(const Flow& flow);
    // `patience` is what the slowest link adds to the time for which a batch is kept.
    void shed(Seconds patience, Instant now);
    void forget(const Link& link, bool is_a_hop);

    size_t memory() const { return memory_; }

  private:
    void hold(Batch& batch, const PacketRun& run);
    void let_packets_go(Batch& batch);
    void set_waiting(Batch& batch, bool is_waiting);

    std::map<uint64_t, Batch> batches_;                // by order
    std::unordered_map<uint64_t, uint64_t> order_of_;  // by key
    uint64_t next_ = 0;
    size_t memory_ = 0;
};

}  // namespace batskit::files
