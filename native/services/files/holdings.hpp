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
#include "services/files/receivers.hpp"

namespace batskit::files {

// One transfer, as it passes.
struct Flow {
    explicit Flow(Instant now) : routes(now), heard_at(now) {}

    Upstream upstream;
    std::shared_ptr<Receivers> receivers = std::make_shared<Receivers>();
    Routes routes;
    Instant heard_at;
    bool is_steered = true, has_farewell = false;
    uint32_t depth = 1;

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

    uint32_t gone() const { return rank - uint32_t(packets.size()); }
};

class Holdings {
  public:
    static constexpr size_t kMemory = 64 << 20;
    static constexpr size_t kMostBatches = 16'384;  // well within what a serial tells apart

    // `from` is the link by which it comes, unless it is a source's.
    Batch& begin(Flow& flow, const Header& header, const Link* from, Instant now);
    Batch* find(uint64_t order);
    Batch* find(const Header& header);
    Batch* find_serial(uint16_t serial) { return find(next_ - uint16_t(next_ - serial)); }

    void hold_all(Batch& batch, const PacketRun& run);
    void hold_copy(Batch& batch, const Packet& packet);
    void give(Batch& batch, size_t hop);
    // Brings the lists up to date with a batch, and lets its packets go once no hop needs them.
    void review(Batch& batch);
    // For those that every receiver's hop has taken.
    void end_waiting();
    // The batches that a hop has taken wait again, for it or for another.
    void release(size_t hop);

    void erase(Batch& batch);
    void erase_all_of(const Flow& flow);
    void shed(Instant now);
    void forget(const Link& link);

    const std::set<uint64_t>& waiting() const { return waiting_; }  // for some hop to take them
    Batch* oldest_owed(size_t hop) {
        return owed_[hop].empty() ? nullptr : find(*owed_[hop].begin());
    }
    size_t waiting_from(const Link& link) const;
    size_t memory() const { return memory_; }

  private:
    void hold(Batch& batch, const PacketRun& run);
    void let_packets_go(Batch& batch);
    void set_waiting(Batch& batch, bool is_waiting);

    std::map<uint64_t, Batch> batches_;                // by order
    std::unordered_map<uint64_t, uint64_t> order_of_;  // by key
    std::set<uint64_t> waiting_;
    std::array<std::set<uint64_t>, kMostHops> owed_;
    std::map<const Link*, size_t> backlog_;  // how many of the waiting came by each link
    uint64_t next_ = 0;
    size_t memory_ = 0;
};

}  // namespace batskit::files
