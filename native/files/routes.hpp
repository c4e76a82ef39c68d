// Which receivers of one transfer lie behind which next hop, as their acknowledgements show.
//
// A batch must go to one next hop of each receiver. So hops that lead to the same receiver share
// the batches, and hops that lead to different ones each get them all.
#pragma once

#include <array>
#include <map>
#include <set>

#include "files/wire.hpp"

namespace batskit::files {

constexpr size_t kMostHops = 16;
using Hops = uint32_t;  // a bit for each next hop

class Routes {
  public:
    explicit Routes(double now) : began_(now) {}

    // Returns whether it is newer than all before it. A plain one is given a number.
    bool take(Acknowledgement& news, size_t hop, bool is_plain, double now) {
        if (known_.size() == kMostReceivers && !known_.count(news.receiver)) {
            const auto quieter = [](auto& one, auto& other) {
                return one.second.heard_at < other.second.heard_at;
            };
            known_.erase(std::min_element(known_.begin(), known_.end(), quieter));
        }
        Known& receiver = known_[news.receiver];
        if (is_plain) news.number = std::max(receiver.number + 1, uint32_t(uint64_t(now * 1000)));
        if (now > receiver.via[hop] + kSilence) stale_at_ = now;
        receiver.via[hop] = latest_ = now;
        unexplored_ &= ~(Hops(1) << hop);
        // Plain ones are numbered by the clock, which mostly goes on when a relay is restarted.
        if (news.number <= receiver.number && now < receiver.heard_at + kSilence) return false;
        if (receiver.is_receiving != (news.status == Status::kReceiving)) stale_at_ = now;
        receiver.number = news.number;
        receiver.heard_at = now;
        receiver.is_receiving = news.status == Status::kReceiving;
        return true;
    }

    // Of `all` the next hops, those that are `usable` answer.
    void update(Hops all, Hops usable, double now) {
        if (now < stale_at_ && usable == usable_) return;
        stale_at_ = now + kSilence / 8;
        usable_ = usable;
        std::set<Hops> choices;
        Hops explored = 0;
        for (const auto& [id, receiver] : known_) {
            Hops via = 0;
            for (size_t hop = 0; hop < kMostHops; ++hop)
                via |= Hops(receiver.via[hop] > latest_ - kSilence) << hop;
            explored |= via;
            if (receiver.is_receiving && via & usable) choices.insert(via & usable);
        }
        unexplored_ = all & ~explored;
        // At first, and whenever nobody is known to wait, any hop may lead to a receiver of its
        // own.
        const Hops own = choices.empty()           ? usable
                         : now < began_ + kSilence ? usable & unexplored_
                                                   : 0;
        for (size_t hop = 0; hop < kMostHops; ++hop)
            if (own >> hop & 1) choices.insert(Hops(1) << hop);
        choices_.assign(choices.begin(), choices.end());
    }

    // For a batch that these hops have `taken`.
    bool is_covered(Hops taken) const {
        return taken &&
               std::all_of(choices_.begin(), choices_.end(), [&](Hops one) { return one & taken; });
    }
    Hops wanted_by(Hops taken) const {
        Hops wanting = unexplored_;
        for (const Hops one : choices_) wanting |= one & taken ? 0 : one;
        return wanting & ~taken;
    }

    bool is_explored() const { return unexplored_ == 0; }
    bool has_receiver() const { return !known_.empty(); }
    // A sender of an earlier release can follow only one receiver.
    bool is_first(uint32_t id) const {
        for (const auto& [other, receiver] : known_)
            if (receiver.heard_at > latest_ - kSilence) return other == id;
        return true;
    }

  private:
    static constexpr size_t kMostReceivers = 1024;
    static constexpr double kSilence = 2;  // seconds, after which a way to a receiver is given up

    struct Known {
        Known() { via.fill(-kNever); }

        std::array<double, kMostHops> via;  // when its news last came by each hop
        uint32_t number = 0;
        double heard_at = -kNever;
        bool is_receiving = false;
    };

    std::map<uint32_t, Known> known_;
    std::vector<Hops> choices_;  // a batch must go to one hop of each
    Hops usable_ = 0, unexplored_ = 0;
    double began_, latest_ = 0, stale_at_ = -kNever;
};

}  // namespace batskit::files
