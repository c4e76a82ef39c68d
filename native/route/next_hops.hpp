// The links by which a node can pass something on. Its services share those to its next hops.
#pragma once

#include <map>

#include "link/link.hpp"

namespace batskit {

constexpr size_t kMostHops = 16;  // that a node is told of
using Hops = uint64_t;            // a bit for each link of a table, by its index

constexpr Hops only(size_t hop) { return Hops(1) << hop; }

struct NextHops {
    static constexpr size_t kMostLinks = 64;

    std::map<size_t, Link*> links;  // by index

    void add(size_t index, Link& link) { (links[index] = &link)->index = index; }
    bool has(const Link& link) const {
        return links.count(link.index) && links.at(link.index) == &link;
    }

    Hops all() const { return usable(kForever, Instant()); }

    // Of those `among`, the ones that have been silent for less than the `patience`, or all if none
    // has.
    Hops usable(Seconds patience, Instant now, Hops among = ~Hops(0)) const {
        Hops every = 0, answering = 0;
        for (const auto& [hop, link] : links) {
            every |= only(hop) & among;
            if (link->path().silence(now) < patience) answering |= only(hop) & among;
        }
        return answering ? answering : every;
    }

    Link* first_of(Hops hops) const {
        for (const auto& [hop, link] : links)
            if (hops & only(hop)) return link;
        return nullptr;
    }

    double rate(Hops hops) const {
        double sum = 0;
        for (const auto& [hop, link] : links) sum += hops & only(hop) ? link->path().rate() : 0;
        return sum;
    }
};

}  // namespace batskit
