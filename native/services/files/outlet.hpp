// What leaves for one next hop.
//
// Where the link has reports, a packet that raises its batch's rank goes on at once, and what is
// still owed is paid with fresh combinations, oldest batch first. Transfers take turns, packet by
// packet. Otherwise each batch gets a ration once it is over.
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

// What the outlets of one direction share.
struct Depot {
    static constexpr size_t kFewestBatches = 4;  // that a neighbour has room for

    const NextHops& hops;
    // A new batch from the flow's source that this hop should take, if there is one.
    std::function<Batch*(Flow&, size_t hop, bool only_urgent, Instant now)> make_batch;
    RecodingRule rule{};
    std::map<uint64_t, Flow> flows{};                   // by transfer
    std::vector<std::pair<uint64_t, Flow*>> at_work{};  // those of them that may have some to send
    Holdings holdings{};
    uint64_t batches_passed = 0, packets_sent = 0;
};

class Outlet {
  public:
    Outlet(Depot& depot, Link& link) : depot_(depot), link_(link), hop_(link.index) {}

    // Sends what is due, up to one more batch. Returns whether it may have another.
    bool serve(Instant now);
    // Sends what waits for a link without reports, at once.
    void flush(Instant now);
    void take_ranks(Ranks ranks);
    void settle(uint64_t tag, bool arrived);
    void restart();

    bool has_room_for(uint64_t transfer) const;
    bool is_idle() const { return is_idle_; }
    Instant due() const { return due_; }

  private:
    template <class May>
    Batch* take_next(Flow& flow, May&& may, bool asks_source, bool only_urgent, Instant now);
    void send(Flow& flow, uint64_t order, uint8_t hops, bool is_first, bool is_urgent, View packet,
              Instant now);

    bool top_up(Instant now);
    void pay(Batch& batch, bool is_first, Instant now);
    uint32_t spare_copies() const;

    void deal_rations(Flow& flow, Instant now);
    void deal(Batch& batch, bool is_first, Instant now);
    uint32_t ration_for(Batch& batch);
    bool send_rations(Flow& flow, Instant now);
    void send_one(Flow& flow, Rations& rations, Instant now);

    Depot& depot_;
    Link& link_;
    const size_t hop_;
    Ranks reported_{Depot::kFewestBatches, {}};  // the latest, without its entries
    uint32_t unreported_ = 0;                    // batches that its room does not count yet
    uint32_t reports_ = 1;
    size_t turn_ = 0;  // among the flows at work
    Instant due_ = kNever;
    bool is_idle_ = true;
    Writer header_;
    Bytes combination_;
};

}  // namespace batskit::files
