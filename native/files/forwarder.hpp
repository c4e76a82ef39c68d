// Passes batches on: at a relay those that arrive, and at a sender those of its source.
//
// A packet that raises its batch's rank goes on at once. For each batch, a node owes its neighbour
// the rank that it holds, less the rank that was reported, less the frames still under way. It
// pays with fresh combinations, oldest batch first.
#pragma once

#include <set>
#include <unordered_map>

#include "codec/adaptive.hpp"
#include "codec/span.hpp"
#include "files/inlets.hpp"
#include "files/plain.hpp"
#include "files/routes.hpp"
#include "files/source.hpp"

namespace batskit::files {

struct RecodingRule {
    uint64_t seed = 0;
    uint32_t subfield = 0;  // of the combinations, or 0 for the packets' own field
    // On a link without reports
    uint32_t packets = 0;  // for a batch, or 0 for its size
    bool systematic = false, adaptive = false;
};

class Forwarder final : public Inlets {
  public:
    static constexpr size_t kMostTransfers = 256, kMemory = 64 << 20;

    Forwarder(Node& node, const RecodingRule& rule);

    Forwarder(const Forwarder&) = delete;

    // Makes it a sender's, and drops any earlier source. Links without reports get so many batches
    // interleaved.
    void send_from(std::shared_ptr<Source> source, uint32_t depth);
    // Tells the receivers that the sender has heard them out.
    void say_farewell(uint64_t transfer, double now);
    // Sends what waits for links without reports, at once.
    void flush(double now);

    void take_note(Link& link, char letter, View note, Time time) override;
    void settle(Link& link, Kind kind, uint64_t tag, bool arrived, Time time) override;
    void restart(Link& link) override;
    void forget(Link& link) override;
    void advance(Time time) override;
    bool has_waiting(const Link& link) const override;
    double due() const override;

    size_t memory() const;

    uint64_t batches_passed = 0, packets_sent = 0;

  private:
    struct Flow {
        Flow(size_t hops, double now) : routes(now), plain(hops), heard_at(now) {}

        Upstream upstream;
        Routes routes;
        Rhythm rhythm;
        std::vector<PlainQueue> plain;  // by hop
        std::unique_ptr<AdaptiveBudget> budget;
        FileHeader header;  // of its latest packet
        bool came_plain = false;
        uint64_t arrivals = 0;
        double heard_at;
        double credit = 0;  // packets that links without reports may be sent
        uint32_t farewells = 0;

        uint32_t depth() const {
            return came_plain ? std::min(rhythm.depth(), 256u) : header.depth;
        }
    };
    // Of one batch to one next hop, in packets.
    struct Debt {
        uint32_t forgiven = 0;  // those that were gone when the hop took the batch
        uint32_t forwarded = 0, reported = 0, under_way = 0, arrived = 0;
    };
    struct Batch {
        Flow* flow = nullptr;
        Header header{};
        uint64_t key = 0;
        std::optional<BatchSpan> span;  // a source's packets need none
        uint32_t rank = 0, arrived = 0;
        std::vector<Packet> packets;   // the latest that raised the rank, until all hops have them
        std::optional<PacketRun> run;  // where they lie
        const Link* from = nullptr;
        uint8_t hops = 0;
        uint64_t last_arrival = 0;
        double first_seen = 0, last_seen = 0, touched = 0;
        Hops taken = 0;
        bool is_waiting = false, was_taken = false;
        std::vector<Debt> debts;  // by hop

        uint32_t gone() const { return rank - uint32_t(packets.size()); }
    };
    using Batches = std::map<uint64_t, Batch>;  // in the order in which they began
    struct Outlet {
        Link* link;
        size_t index;
        std::set<uint64_t> owed;  // the batches
        uint32_t room;            // for batches, as last reported
        uint32_t unreported = 0;  // batches that the room does not count yet
        double sleeps_until = -kNever;
        bool is_idle = true;

        Hops bit() const { return Hops(1) << index; }
        bool has_room() const { return room > unreported; }
    };
    // What a link remembers of a frame.
    struct Tag {
        uint64_t order;
        bool is_first;  // of its batch

        uint64_t number() const { return 2 * order + is_first; }
        static Tag of(uint64_t number) { return {number / 2, number % 2 == 1}; }
    };

    void take_packet(const Arrival& arrival, double now) override;
    void take_ping(const Ping& ping, Link& link, double now) override;
    void take_acknowledgement(Acknowledgement news, Link& link, Time time, bool is_plain) override;
    uint16_t room_for(const Link& link) const override;
    void take_ranks(Outlet& outlet, View note);

    Flow& flow_of(uint64_t transfer, double now);
    Batches::iterator begin_batch(Flow& flow, const Header& header, const Link* from, double now);
    void hold(Batch& batch, const PacketRun& run);
    void hold_copy(Batch& batch, const Packet& packet);
    void review(Batches::iterator batch);
    void let_packets_go(Batch& batch);
    void set_waiting(Batches::iterator batch, bool is_waiting);
    void release(Outlet& outlet);
    void erase(Batches::iterator batch);
    void erase_batches_of(const Flow& flow);
    void expire(double now);

    void update_routes(double now);
    bool serve_with_reports(Outlet& outlet, double now);
    void fill_plain(Outlet& outlet, double now);
    bool drain_plain(Outlet& outlet, double now);
    template <class May>
    std::optional<Batches::iterator> next_for(Outlet& outlet, May&& may, bool asks_source,
                                              double now);
    void take_batch(Outlet& outlet, Batches::iterator batch);
    void pay(Outlet& outlet, Batches::iterator batch, bool is_first, double now);
    void queue_plain(Outlet& outlet, Batches::iterator batch, bool is_first, double now);
    uint32_t fixed_count(Batch& batch);
    double ends_at(const Batch& batch) const;
    size_t backlog_allowed(double round_trip) const;
    Outlet* outlet_of(const Link& link);

    const RecodingRule rule_;
    const uint32_t id_;
    std::shared_ptr<Source> source_;
    uint16_t source_depth_ = 1;
    std::vector<Outlet> outlets_;

    std::map<uint64_t, Flow> flows_;  // by transfer
    Batches batches_;
    std::unordered_map<uint64_t, uint64_t> order_of_;  // by key
    std::set<uint64_t> waiting_;                       // the batches that some hop has yet to take
    std::map<const Link*, size_t> backlog_;            // how many of those came by each link
    uint64_t next_order_ = 0;
    size_t memory_ = 0;
    double batch_bytes_ = 1;  // of late
    Hops usable_ = 0;
    Writer header_;
    Bytes combination_;
    bool is_flushing_ = false;
};

}  // namespace batskit::files
