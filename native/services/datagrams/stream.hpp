// One direction of one tunnel, at one node.
//
// Every node does the same with a batch: it passes each symbol on as soon as it knows it, and when
// the batch is closed it adds the repair that requests will not have time for. At the stream's
// first node the symbols come from an application, and at its last they go to one.
#pragma once

#include <map>
#include <set>

#include "io/intake.hpp"
#include "services/datagrams/batch.hpp"
#include "services/datagrams/delivery.hpp"
#include "services/datagrams/outlet.hpp"

namespace batskit::datagrams {

class Stream {
  public:
    enum class Place { kFirst, kMiddle, kLast };

    // `outlet` gives that of the next link, if there is any.
    Stream(Place place, uint32_t session, uint32_t id, std::function<Outlet*()> outlet,
           Delivery::Deliver deliver, Totals& totals);

    bool has_reports() const;  // on its next link
    // At the first node. Datagrams longer than `piece_bytes` are split.
    void take_datagram(uint32_t flow, View datagram, size_t piece_bytes, Instant now);
    // Tells the nodes ahead that the tunnel is still there.
    void keep_alive(Instant now);

    // From the node before, in a packet that is newer than all before it.
    void take_context(uint32_t id, uint8_t hop, const Terms& terms, Instant now);
    // A repaired symbol is not delivered within the delay of `restarted_at`. Returns why the packet
    // was dropped, if it was.
    std::optional<Cause> take_data(const Content& content, Instant restarted_at, Instant now);
    // From the node after.
    void take_status(const Status& later, Instant now);

    void advance(Instant now);
    Instant due() const;
    // Gives up its oldest batch, or else what waits to be delivered.
    void shed(Instant now);

    uint32_t id() const { return id_; }
    Channel& channel() { return *channel_; }
    size_t memory() const { return memory_ + delivery_.memory(); }
    Status status(Instant now) const;  // from this node on
    bool is_measured(Instant now) const;

    Terms terms;
    uint64_t datagrams_taken = 0;

  private:
    struct Entry {
        Batch batch;
        SymbolSet announced, covered;  // by the node before, and by our own repair
        Instant closes = kNever;       // when the first node sent its repair
        Instant opened_at, expires;
        uint32_t next_row = 0, most_pieces = 1, limit = kMostSymbols;
        uint8_t depth = 1;
    };
    using Entries = std::map<uint32_t, Entry>;

    Entries::iterator open(uint32_t number, uint8_t depth, Instant now);
    Entries::iterator lane_for_next_symbol(Instant now);
    bool take_source(Entries::iterator entry, const Source& source, View symbol,
                     bool takes_repaired, Instant now);
    bool take_repair(Entries::iterator entry, const Repair& repair, View payload, Instant now);
    void pass_on(Entries::iterator entry, uint32_t index, bool repaired, Instant now);
    void protect(Entries::iterator entry, Instant now);
    uint32_t repair_for(const Entry& entry, uint32_t symbols, const Link& link, Instant now);
    void retire_oldest(Instant now);
    void start_afresh(uint32_t id, Instant now);
    void send(const Content& content, Instant now);

    bool is_unanswered(const Link& link, Instant now) const;
    Gilbert model_of(const Link& link, const Gilbert& estimated, Instant now) const;
    Instant deadline(const Entry& entry) const;
    Seconds batch_time() const;

    const Place place_;
    const std::function<Outlet*()> outlet_;
    const Delivery::Deliver deliver_;
    Totals& totals_;

    uint32_t id_;
    Entries entries_;
    std::set<uint32_t> unprotected_;  // the entries with symbols that no repair covers
    uint64_t oldest_open_ = 0;        // the batches before it are over
    size_t memory_ = 0;
    double rate_ = 0;  // symbols a second
    Instant rate_at_;

    // At the first node
    std::vector<std::optional<uint32_t>> lanes_{1};  // the open batches, which take turns
    uint32_t next_batch_ = 0, next_serial_ = 0, turn_ = 0, staggered_ = 0;

    // The link after
    std::shared_ptr<Channel> channel_;
    Status later_;
    Instant status_at_ = kLongAgo, repaired_at_, fell_short_at_ = kLongAgo;
    uint64_t sent_at_status_ = 0;
    double source_bytes_ = 0;  // of late

    Delivery delivery_;
};

}  // namespace batskit::datagrams
