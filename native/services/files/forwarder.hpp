// Passes batches on in one direction: those that arrive, and those of this node's own sources. The
// receivers' acknowledgements go the other way, and show where the batches are wanted.
#pragma once

#include "services/files/inlets.hpp"
#include "services/files/outlet.hpp"
#include "services/service.hpp"

namespace batskit::files {

class Forwarder {
  public:
    // Which of the `hops` a transfer may take.
    using Ways = std::function<Hops(uint64_t transfer)>;

    Forwarder(Site& site, const NextHops& hops, Ways ways);
    Forwarder(const Forwarder&) = delete;

    void add_source(std::shared_ptr<Source> source, Instant now);
    void remove_source(uint64_t transfer);
    // Tells the transfer's receivers that its sender has left, whether or not they have it all.
    void say_farewell(uint64_t transfer, Instant now);
    // Sends what waits for links without reports, at once.
    void flush(Instant now);

    Outcome take_packet(const Arrival& arrival, Instant now);
    void take_farewell(uint64_t transfer, Instant now);
    Ranks room_for(const Link& link) const;
    bool has_backlog_from(const Link& link) const;

    // The rest are of the links in its `hops`, but for `forget`.
    void take_note(Link& link, Note note, Instant now);
    void settle(Link& link, uint64_t tag, bool arrived);
    void restart(Link& link);
    void forget(Link& link);
    void advance(Instant now);
    bool has_waiting(const Link& link) const;
    bool is_idle() const;  // no batch waits for any link
    Instant due() const;
    size_t memory() const;

    const Flow* find(uint64_t transfer) const;

    Depot depot;

  private:
    using Flows = std::map<uint64_t, Flow>;

    void take_acknowledgement(Acknowledgement news, Link& link, Instant now);
    Flow& flow_of(uint64_t transfer, Instant now);
    void erase(Flows::iterator flow);
    Batch& begin_batch(Flow& flow, const Header& header, const Link* from, Instant now);
    Batch* make_batch(Flow& flow, size_t hop, bool only_urgent, Instant now);
    void route(uint64_t transfer, Flow& flow, Instant now);
    void expect_reports(Instant now);
    void expire(Instant now);
    size_t backlog_allowed(Hops hops, Seconds round_trip) const;
    Outlet& outlet_of(Link& link) { return outlets_.try_emplace(&link, depot, link).first->second; }

    Site& site_;
    const NextHops& hops_;
    const Ways ways_;
    const uint32_t id_;
    std::map<const Link*, Outlet> outlets_;
    Hops usable_ = 0;
    Instant sources_due_ = kNever;
    Seconds patience_{};      // that the slowest link calls for
    double batch_bytes_ = 1;  // of late
};

}  // namespace batskit::files
