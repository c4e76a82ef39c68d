// Passes batches on: at a relay those that arrive, and at a sender those of its source. The
// receivers' acknowledgements go the other way, and show where the batches are wanted.
#pragma once

#include "services/files/inlets.hpp"
#include "services/files/outlet.hpp"
#include "services/files/source.hpp"
#include "services/service.hpp"

namespace batskit::files {

class Forwarder {
  public:
    explicit Forwarder(Site& site);
    Forwarder(const Forwarder&) = delete;

    // Makes it a sender's, and drops any earlier source.
    void send_from(std::shared_ptr<Source> source);
    // Tells the receivers that the sender has heard them out.
    void say_farewell(uint64_t transfer, Instant now);
    // Sends what waits for links without reports, at once.
    void flush(Instant now);

    // Returns the rank to report of the packet's batch.
    uint32_t take_packet(const Arrival& arrival, Instant now);
    void take_farewell(uint64_t transfer, Instant now);
    uint16_t room_for(const Link& link) const;  // in batches

    void take_note(Link& link, Note note, Instant now);
    void settle(Link& link, uint64_t tag, bool arrived) { outlet_of(link).settle(tag, arrived); }
    void restart(Link& link);
    void forget(Link& link);
    void advance(Instant now);
    bool has_waiting(const Link& link) const;
    bool is_idle() const;  // no batch waits for any link
    Instant due() const;
    size_t memory() const;

    Depot depot;

  private:
    void take_acknowledgement(Acknowledgement news, Link& link, Instant now);
    Flow& flow_of(uint64_t transfer, Instant now);
    Batch& begin_batch(Flow& flow, const Header& header, const Link* from, Instant now);
    Batch* make_batch(size_t hop, Instant now);
    void route(Flow& flow, Instant now);
    void expire(Instant now);
    size_t backlog_allowed(Seconds round_trip) const;
    Outlet& outlet_of(Link& link) { return outlets_.try_emplace(&link, depot, link).first->second; }

    Site& site_;
    const uint32_t id_;
    std::shared_ptr<Source> source_;
    Instant source_due_ = kNever;
    std::map<const Link*, Outlet> outlets_;
    Hops usable_ = 0;
    double batch_bytes_ = 1;  // of late
};

}  // namespace batskit::files
