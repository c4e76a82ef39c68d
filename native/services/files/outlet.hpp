// What leaves for one next hop.
//
// Where the link has reports, a packet that raises its batch's rank goes on at once, and what is
// still owed is paid with fresh combinations, oldest batch first. Otherwise each batch gets a
// ration once it is over.
#pragma once

#include "services/files/holdings.hpp"

namespace batskit::files {

struct RecodingRule {
    uint64_t seed = 0;
    uint32_t subfield = 0;  // of the combinations, or 0 for the packets' own field
    // On a link without reports
    uint32_t packets = 0;  // for a batch, or 0 for its size
    bool systematic = false, adaptive = false;
};

// What the outlets of a node share.
struct Depot {
    static constexpr size_t kFewestBatches = 4;  // that a neighbour has room for

    const NextHops& hops;
    // A new batch of the sender's own that this hop should take, if there is one.
    std::function<Batch*(size_t hop, Instant now)> make_batch;
    RecodingRule rule{};
    std::map<uint64_t, Flow> flows{};  // by transfer
    Holdings holdings{};
    uint64_t batches_passed = 0, packets_sent = 0;
};

class Outlet {
  public:
    Outlet(Depot& depot, Link& link) : depot_(depot), link_(link), hop_(NextHops::index_of(link)) {}

    // Sends what is due, up to one more batch. Returns whether it may have another.
    bool serve(Instant now);
    // Sends what waits for a link without reports, at once.
    void flush(Instant now);
    void take_ranks(const Ranks& ranks);
    void settle(uint64_t tag, bool arrived);
    void restart();

    bool has_room() const { return room_ > unreported_; }
    bool is_idle() const { return is_idle_; }
    Instant due() const { return due_; }

  private:
    template <class May>
    Batch* take_next(May&& may, bool asks_source, Instant now);
    void send(const Flow& flow, uint64_t order, uint8_t hops, bool is_first, View packet,
              Instant now);

    bool top_up(Instant now);
    void pay(Batch& batch, bool is_first, Instant now);

    void deal_rations(Instant now);
    void deal(Batch& batch, bool is_first, Instant now);
    uint32_t ration_for(Batch& batch);
    bool send_rations(Instant now);
    void send_one(Flow& flow, Rations& rations, Instant now);

    Depot& depot_;
    Link& link_;
    const size_t hop_;
    uint32_t room_ = Depot::kFewestBatches;  // for batches, as last reported
    uint32_t unreported_ = 0;                // batches that the room does not count yet
    Instant due_ = kNever;
    bool is_idle_ = true;
    Writer header_;
    Bytes combination_;
};

}  // namespace batskit::files
