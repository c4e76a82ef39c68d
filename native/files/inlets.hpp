// What relays and receivers share: packets come in, and ranks, room and acknowledgements go back.
#pragma once

#include <list>
#include <map>

#include "files/wire.hpp"
#include "link/node.hpp"

namespace batskit::files {

struct Arrival {
    Packet packet;
    FileHeader header;
    Link* link;
    uint64_t number;  // of its frame
};

// The links over which one transfer arrives.
class Upstream {
  public:
    void note(Link& link, double now) {
        if (heard_.size() == kMostLinks && !heard_.count(&link)) heard_.erase(heard_.begin());
        heard_[&link] = latest_ = now;
    }
    void forget(Link& link) { heard_.erase(&link); }

    // A link that has long been passed over may belong to an earlier run of the sender.
    template <class Visit>
    void for_each(Visit&& visit) const {
        for (const auto& [link, heard_at] : heard_)
            if (std::max(heard_at, link->is_open() ? link->heard_at() : heard_at) >
                latest_ - kPassedOver)
                visit(*link);
    }

  private:
    static constexpr size_t kMostLinks = 16;
    static constexpr double kPassedOver = 2;  // seconds

    std::map<Link*, double> heard_;
    double latest_ = 0;
};

class Inlets : public Service {
  public:
    explicit Inlets(Node& node) : node_(node) {}

    Kind kind() const override { return Kind::kFile; }
    bool reads_plain(uint8_t letter) const override;
    void take_plain(View datagram, const FindLink& find_link, Time time) override;
    void take_content(Link& link, Kind kind, View content, uint64_t number, Time time) override;
    void write_notes(Link& link, Notes& notes, Time time) override;
    void forget(Link& link) override { inlets_.erase(&link); }

  protected:
    virtual void take_packet(const Arrival& arrival, double now) = 0;
    virtual void take_ping(const Ping& ping, Link& link, double now) = 0;
    virtual void take_acknowledgement(Acknowledgement, Link&, Time, bool /*is_plain*/) {}
    virtual uint16_t room_for(const Link& link) const = 0;

    void note_rank(const Arrival& arrival, uint32_t rank);
    void acknowledge(const Acknowledgement& news, Link& link, double now);

    Node& node_;

  private:
    struct Inlet {
        struct Touched {
            uint64_t number;  // of the frame
            Ranks::Entry entry;
        };
        struct Pending {
            Acknowledgement news;
            uint32_t reports;  // that are still to carry it
        };

        std::deque<Touched> touched;  // in the order of arrival
        std::list<Pending> pending;
    };

    void write_ranks(Link& link, Inlet& inlet, Notes& notes);

    std::map<const Link*, Inlet> inlets_;
};

}  // namespace batskit::files
