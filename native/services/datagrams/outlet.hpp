// The live packets that wait for one link: when each goes, and whether it goes again.
//
// Fresh symbols go first, at the link's pace. They are the application's own traffic, which would
// cross the link without a tunnel too, so none is held back for over half the delay. Repair goes
// only where the link has room for it, and is dropped when it would come too late.
#pragma once

#include <map>

#include "link/link.hpp"
#include "services/datagrams/wire.hpp"

namespace batskit::datagrams {

constexpr Seconds kLongestSilence = 2s;  // more than a burst of lost reports takes

// Whether a loss on the link will be heard of.
inline bool hears_fates(const Link& link, Instant now) {
    return link.has_reports() && link.path().silence(now) < kLongestSilence;
}

// What a node has sent for all its tunnels.
struct Totals {
    uint64_t packets = 0, batches = 0;
};

// What the packets that one node sends in one stream have in common.
struct Channel {
    Content::Context context;
    const Link* knows_context = nullptr;  // the link on which a parcel with it has arrived
    uint64_t packets_sent = 0;
    double bytes_sent = 0;             // of late
    Instant overloaded_at = kLongAgo;  // when the link last had no room for a packet in time
    Instant unreported_at = kLongAgo;  // when a symbol last left whose fate will not be told

    // The latest datagrams of which a piece was sent, and of which one was dropped.
    std::optional<uint32_t> begun_serial{}, dropped_serial{};

    void forget(const Link& link) {
        if (knows_context == &link) knows_context = nullptr;
    }
};

class Outlet {
  public:
    Outlet(Link& link, Totals& totals) : link_(link), totals_(totals) {}

    void add(std::shared_ptr<Channel> channel, Content content, Instant now);
    void settle(uint64_t tag, bool arrived, Instant now);
    void advance(Instant now);
    Instant due() const { return due_; }

    const Link& link() const { return link_; }
    bool has_waiting() const { return !fresh_.empty() || !repair_.empty(); }

  private:
    struct Item {
        std::shared_ptr<Channel> channel;
        Content head;
        Bytes data;
        Instant came_at, expires;
        uint32_t requests = 0;

        Seconds delay() const { return head.of.terms.most_delay(); }
        std::optional<uint32_t> serial() const {
            if (!head.is_source()) return std::nullopt;
            return read_as<Piece>(view_into(data))->serial;
        }
        size_t memory() const { return sizeof(Item) + data.size(); }
    };

    static constexpr size_t kMemory = 16 << 20;

    static Instant last_chance(const Item& item);
    Instant fresh_due(Instant now) const;
    Instant repair_due(Instant now) const;
    void drop_late(std::deque<Item>& queue, Instant now);
    void send_first(std::deque<Item>& queue, Instant now);

    Link& link_;
    Totals& totals_;
    std::deque<Item> fresh_, repair_;
    std::map<uint64_t, Item> under_way_;  // by tag
    uint64_t next_tag_ = 0;
    size_t memory_ = 0;
    Instant fresh_sent_at_, due_ = kNever;
};

}  // namespace batskit::datagrams
