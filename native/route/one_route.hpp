// Which next hop gets a flow that takes one way at a time: the first that answers, unless that has
// turned out to be a dead end.
#pragma once

#include "route/next_hops.hpp"

namespace batskit {

class OneRoute {
  public:
    explicit OneRoute(Seconds patience) : patience_(patience) {}

    Link* next_hop(const NextHops& hops, Instant now) const {
        const Hops answering = hops.usable(patience_, now);
        if (answering & ~dead_ends_) return hops.first_of(answering & ~dead_ends_);
        // A hop that is silent may be one-way, so it gets its turn before a dead end's next.
        const Hops silent = now < passed_over_at_ + kTurn ? hops.all() & ~dead_ends_ : 0;
        return hops.first_of(silent ? silent : answering);
    }

    // Returns whether the next hop is one that has not been tried. After that they take turns.
    bool pass_over(const Link& dead_end, const NextHops& hops, Instant now) {
        const Hops hop = only(dead_end.index);
        if (now > passed_over_at_ + kTurn) tried_ = 0;
        passed_over_at_ = now;
        tried_ |= hop;
        dead_ends_ |= hop;
        if (!(hops.all() & ~dead_ends_)) dead_ends_ = hop;
        return hops.all() & ~tried_;
    }

  private:
    static constexpr Seconds kTurn = 10s;

    Seconds patience_;
    Hops dead_ends_ = 0, tried_ = 0;
    Instant passed_over_at_ = kLongAgo;
};

}  // namespace batskit
