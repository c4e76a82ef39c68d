// The receivers of one transfer, as their acknowledgements show them. Every node on the way knows
// behind which next hops they lie, and the sender also how far each has got.
#pragma once

#include <map>

#include "route/routes.hpp"
#include "services/files/wire.hpp"

namespace batskit::files {

struct Receiver {
    uint32_t number = 0;  // of its latest acknowledgement
    bool is_receiving = false;
    Instant first_heard_at, heard_at = kLongAgo;
    std::map<size_t, Instant> via;  // when it was last heard by way of each next hop

    // At the sender
    Acknowledgement news;
    Instant regressing_since = kNever, got_more_at;
    bool is_served = false, can_be_served = true;

    // Packets are counted in the order in which the sender made them.
    uint64_t frontier = 0;         // the latest of which it has had one
    RoundTrip latency;             // from making a batch to hearing that it has come
    double made = 0, arrived = 0;  // of late

    // Whether every link on the way tops up, so that all of a batch arrives.
    bool gets_all() const {
        return std::none_of(news.hops.begin(), news.hops.end(),
                            [](const Hop& hop) { return hop.lacks_reports || hop.is_shared; });
    }
    // A relay sends as much for a part of a batch as for a whole one, on a link without reports.
    bool wants_whole_batches() const {
        return std::any_of(news.hops.begin(), news.hops.end(),
                           [](const Hop& hop) { return hop.lacks_reports; });
    }
    // After this a batch is unlikely to come.
    Seconds time_to_arrive() const { return latency.known() ? latency.timeout() : time_to_cross(); }
    // The same for one that waits behind no other.
    Seconds time_to_cross() const {
        constexpr Seconds kQueueing = 100ms;
        Seconds seconds = kQueueing;
        for (const Hop& hop : news.hops) seconds += 2 * hop.round_trip * Hop::kTimeUnit;
        return seconds;
    }
    // The rank that arrives for each packet that is made.
    double yield() const {
        constexpr double kPrior = 32, kLowest = 0.05;  // so that a dead path calls for no flood
        return gets_all() ? 1 : std::clamp((arrived + kPrior) / (made + kPrior), kLowest, 1.0);
    }

    // The fewest packets that it needs of a block of so many, if its acknowledgement says.
    std::optional<uint32_t> shortfall(uint32_t block, uint32_t packets) const {
        if (block < news.base) return 0;
        const size_t place = block - news.base;
        if (place >= news.shortfalls.size() && !news.lists_all) return std::nullopt;
        if (place >= news.shortfalls.size() || news.shortfalls[place] == Acknowledgement::kUnseen)
            return packets;
        return std::min<uint32_t>(news.shortfalls[place], packets);
    }
};

class Receivers {
  public:
    static constexpr size_t kMost = 1024;
    static constexpr Seconds kSilence = 2s;  // in which eight acknowledgements are due

    // Returns whose news it is, if it is newer than all before it.
    Receiver* take(const Acknowledgement& news, size_t hop, Instant now) {
        if (all.size() == kMost && !all.count(news.receiver)) return nullptr;
        const auto [found, is_new] = all.try_emplace(news.receiver);
        Receiver& receiver = found->second;
        if (is_new) receiver.first_heard_at = now;
        receiver.via[hop] = latest_ = now;
        // After a silence any number will do, since whoever numbers them may have been restarted.
        if (news.number <= receiver.number && now < receiver.heard_at + kSilence) return nullptr;
        receiver.number = news.number;
        receiver.heard_at = now;
        receiver.is_receiving = news.status == Status::kReceiving;
        return &receiver;
    }

    Routes::Ways ways() const {
        Routes::Ways ways;
        for (const auto& [id, receiver] : all) {
            Hops via = 0;
            for (const auto& [hop, heard_at] : receiver.via)
                if (heard_at > latest_ - kSilence) via |= only(hop);
            ways.explored |= via;
            if (receiver.is_receiving) ways.waiting.push_back(via);
        }
        return ways;
    }

    // The rest is for the sender.

    void note_way(size_t hop, const Acknowledgement& news) {
        if (news.status == Status::kReceiving || !links.count(hop)) links[hop] = news.hops;
        may_be_more = std::any_of(news.hops.begin(), news.hops.end(),
                                  [](const Hop& one) { return one.is_exploring || one.is_shared; });
    }

    // Without the former selves of those that were restarted, or that first answered with no id.
    std::vector<Receiver> present(Instant now) const {
        std::map<Bytes, Instant> newest;  // when the latest at each address was first heard
        bool any_has_id = false;
        for (const auto& [id, one] : all) {
            newest[one.news.origin] = std::max(newest[one.news.origin], one.first_heard_at);
            any_has_id |= one.news.has_id();
        }
        std::vector<Receiver> found;
        for (const auto& [id, one] : all) {
            const bool is_replaced = one.news.has_id()
                                         ? one.heard_at < newest[one.news.origin]
                                         : any_has_id && now > one.heard_at + kSilence;
            if (one.news.status == Status::kDone || !is_replaced) found.push_back(one);
        }
        return found;
    }

    // Decides whom the sender works for now. One who is silent, over a window of blocks behind the
    // furthest, or who gets under half of what most do, waits until those are done. So does one who
    // lacks a block before `earliest`, which cannot be read again.
    void choose(uint32_t window, uint32_t earliest) {
        std::vector<double> yields;
        uint32_t furthest = 0;
        const auto is_waiting = [&](const Receiver& one) {
            return one.news.status == Status::kReceiving && one.heard_at > latest_ - kSilence &&
                   one.can_be_served;
        };
        for (auto& [id, one] : all)
            one.can_be_served = one.news.base >= earliest || one.news.status != Status::kReceiving;
        for (const auto& [id, one] : all)
            if (is_waiting(one)) yields.push_back(one.yield());
        const auto middle = yields.begin() + long(yields.size() / 2);
        std::nth_element(yields.begin(), middle, yields.end());
        for (auto& [id, one] : all) {
            one.is_served = is_waiting(one) && one.yield() >= *middle / 2;
            if (one.is_served) furthest = std::max(furthest, one.news.base);
        }
        served.clear();
        for (auto& [id, one] : all) {
            one.is_served = one.is_served && uint64_t(one.news.base) + window > furthest;
            if (one.is_served) served.push_back(&one);
        }
    }

    std::map<uint32_t, Receiver> all;  // by id
    std::vector<const Receiver*> served;
    std::map<size_t, std::vector<Hop>> links;  // to a receiver, by way of each next hop
    bool may_be_more = false;                  // than have answered

  private:
    Instant latest_;
};

}  // namespace batskit::files
