// The next hops of a node, which all its services share. The caller says which there are.
#pragma once

#include <map>

#include "link/link.hpp"

namespace batskit {

constexpr size_t kMostHops = 16;
using Hops = uint32_t;  // a bit for each next hop, by its index

constexpr Hops only(size_t hop) { return Hops(1) << hop; }

struct NextHops {
    std::map<size_t, Link*> links;  // by index

    // Each next hop has the socket of its own index.
    static size_t index_of(const Link& link) { return link.path().peer.socket; }

    Hops all() const { return usable(kForever, Instant()); }

    // Those that have been silent for less than the `patience`, or all if none has.
    Hops usable(Seconds patience, Instant now) const {
        Hops every = 0, answering = 0;
        for (const auto& [hop, link] : links) {
            every |= only(hop);
            if (link->path().silence(now) < patience) answering |= only(hop);
        }
        return answering ? answering : every;
    }

    Link* first_of(Hops hops) const {
        for (const auto& [hop, link] : links)
            if (hops & only(hop)) return link;
        return nullptr;
    }
};

}  // namespace batskit
