// Which next hops get a unit of one flow that may have several destinations.
//
// A unit must go to one next hop of each destination. So hops that lead to the same destination
// share the units, and hops that lead to different ones each get them all.
#pragma once

#include "route/next_hops.hpp"

namespace batskit {

class Routes {
  public:
    // What the answers of the destinations have shown.
    struct Ways {
        std::vector<Hops> waiting;  // the hops to each destination that wants more
        Hops explored = 0;          // those behind which any has answered
    };

    explicit Routes(Instant now) : began_(now) {}

    void update(const Ways& ways, Hops all, Hops usable, Instant now) {
        choices_.clear();
        for (const Hops via : ways.waiting) add_choice(via & usable);
        all_ = all;
        unexplored_ = all & ~ways.explored;
        // At first, and whenever nobody is known to wait, any hop may have a destination of its
        // own.
        const Hops own = choices_.empty()            ? usable
                         : now < began_ + kExploring ? usable & unexplored_
                                                     : 0;
        for (size_t hop = 0; hop < NextHops::kMostLinks && own >> hop; ++hop)
            add_choice(own & only(hop));
    }

    // For a unit that these hops have `taken`.
    bool is_covered(Hops taken) const {
        return taken &&
               std::all_of(choices_.begin(), choices_.end(), [&](Hops one) { return one & taken; });
    }
    Hops wanted_by(Hops taken) const {
        Hops wanting = unexplored_;
        for (const Hops one : choices_) wanting |= one & taken ? 0 : one;
        return wanting & ~taken;
    }

    Hops all() const { return all_; }
    bool is_explored() const { return unexplored_ == 0; }

  private:
    static constexpr Seconds kExploring = 2s;

    void add_choice(Hops choice) {
        if (choice && !std::count(choices_.begin(), choices_.end(), choice))
            choices_.push_back(choice);
    }

    std::vector<Hops> choices_;  // a unit must go to one hop of each
    Hops all_ = 0, unexplored_ = 0;
    Instant began_;
};

}  // namespace batskit
