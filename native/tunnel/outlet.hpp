// The live packets that wait for one link: when each goes, and whether it goes again.
//
// Fresh symbols go first, at the link's pace. They are the application's own traffic, which would
// cross the link without a tunnel too, so none is held back for over half the delay. Repair goes
// only where the link has room for it, and is dropped when it would come too late.
#pragma once

#include <map>

#include "link/link.hpp"
#include "tunnel/wire.hpp"

namespace batskit::tunnel {

// What the packets that one node sends in one stream have in common.
struct Channel {
    PlainHeader header;                   // of its next plain datagram
    const Link* knows_context = nullptr;  // the link on which a frame with the context has arrived
    uint64_t packets_sent = 0;
    double bytes_sent = 0;           // of late
    double overloaded_at = -kNever;  // when the link last had no room for a packet in time
    double unreported_at = -kNever;  // when a symbol last went as a plain datagram
};

class Outlet {
  public:
    explicit Outlet(Link& link) : link_(link) {}

    // Whether the link reports on each frame. Otherwise it gets plain datagrams.
    static bool has_frames(const Link& link, double now) {
        return link.is_open() && link.silence(now) < kLongestSilence;
    }
    static constexpr double kLongestSilence =
        2;  // seconds; more than a burst of lost reports takes

    void add(std::shared_ptr<Channel> channel, const std::variant<Source, Repair>& body,
             double now);
    void settle(uint64_t tag, bool arrived, double now);
    void advance(Time time);
    double due() const { return due_; }

    const Link& link() const { return link_; }
    bool has_waiting() const { return !fresh_.empty() || !repair_.empty(); }
    size_t memory() const { return memory_; }

  private:
    struct Item {
        std::shared_ptr<Channel> channel;
        std::variant<Source, Repair> body;
        Bytes bytes;  // that the body points into
        double came_at, delay, expires = 0;
        uint32_t requests = 0;
        bool has_context = false;

        size_t memory() const { return sizeof(Item) + bytes.size(); }
    };

    static constexpr size_t kMemory = 16 << 20;

    static double last_chance(const Item& item);
    double fresh_due(double now) const;
    double repair_due(double now) const;
    void drop_late(std::deque<Item>& queue, double now);
    void send_first(std::deque<Item>& queue, Time time);

    Link& link_;
    std::deque<Item> fresh_, repair_;
    std::map<uint64_t, Item> under_way_;  // by tag
    uint64_t next_tag_ = 0;
    size_t memory_ = 0;
    double fresh_sent_at_ = 0, due_ = kNever;
};

}  // namespace batskit::tunnel
