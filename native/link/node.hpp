// A sender, relay, receiver or tunnel's end: its links, and the services that use them. It has no
// socket and no clock. The caller hands it datagrams and the time, and sends what it writes.
#pragma once

#include <functional>
#include <list>
#include <unordered_map>

#include "link/intake.hpp"
#include "link/link.hpp"

namespace batskit {

// Files, or tunnels.
class Service : public LinkEvents {
  public:
    // Gives the link of a plain datagram that has proved sound, unless it is lost on purpose.
    using FindLink = std::function<Link*(bool is_data, uint32_t checksum)>;

    virtual ~Service() = default;

    virtual Kind kind() const = 0;  // of its frames
    // Whether plain datagrams with this third byte are its own.
    virtual bool reads_plain(uint8_t letter) const = 0;
    virtual void take_plain(View datagram, const FindLink& find_link, Time time) = 0;
    virtual void forget(Link& link) = 0;

    // Does what is due, and sends as much as the links allow.
    virtual void advance(Time time) = 0;
    virtual bool has_waiting(const Link&) const { return false; }
    virtual double due() const = 0;
};

class Node final : LinkEvents {
  public:
    static constexpr size_t kMostLinks = 256;

    // The sockets from 0 to `hops` - 1 are those of the next hops, and the others listen. Three
    // played links lose the data from upstream, all else from there, and all from downstream.
    Node(const LinkOptions& options, size_t hops, uint64_t seed, LossyLink data, LossyLink control,
         LossyLink returning);
    Node(const Node&) = delete;

    // Those that are added first go first on a link.
    void add(std::shared_ptr<Service> service) { services_.push_back(std::move(service)); }

    void take(const Inbox& inbox, uint32_t socket, Time time);
    // Returns the datagrams to send.
    std::vector<std::pair<Route, Outbox>> advance(Time time);
    double due() const;

    std::list<Link>& next_hops() { return next_hops_; }
    Link& next_hop(size_t index);
    const LinkOptions& options() const { return options_; }
    uint64_t fresh_seed() { return random_.next(); }

    // The fates of the frames on a link before this node, since the last call: 1 for lost.
    Bytes take_trace(bool is_last);

    Intake intake;
    bool records_trace = false;

  private:
    void take_frame(const Frame& frame, size_t bytes, const Route& from, Time time);
    void take_plain(View datagram, const Route& from, Time time);
    void answer_hello(const Frame& hello, size_t bytes, const Route& from, Time time);
    bool is_spared(const Route& from, bool is_data, uint32_t checksum);
    Link& open(const Route& from, std::optional<uint64_t> id, double now);
    void close(std::list<Link>::iterator link);
    void reply(const Frame& frame, const Route& to);

    void take_content(Link& link, Kind kind, View content, uint64_t number, Time time) override;
    void take_note(Link& link, char letter, View note, Time time) override;
    void write_notes(Link& link, Notes& notes, Time time) override;
    void settle(Link& link, Kind kind, uint64_t tag, bool arrived, Time time) override;
    void restart(Link& link) override;

    const LinkOptions options_;
    Random random_;
    LossyLink control_loss_, returning_loss_;
    std::list<Link> next_hops_, previous_hops_;
    std::unordered_map<uint64_t, Link*> by_id_;
    std::vector<std::shared_ptr<Service>> services_;
    std::vector<std::pair<Route, Outbox>> replies_;  // to those who have no link
    Link* traced_ = nullptr;
    Bytes trace_;
};

}  // namespace batskit
