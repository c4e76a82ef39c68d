// What a sender knows of its receivers, from their acknowledgements.
#pragma once

#include <map>

#include "files/wire.hpp"
#include "link/estimates.hpp"

namespace batskit::files {

struct Receiver {
    Acknowledgement news;
    double first_heard_at = 0, heard_at = 0;
    double regressing_since = kNever;
    bool is_served = false, can_be_served = true;

    // Packets are counted in the order in which the sender made them.
    uint64_t frontier = 0;         // the latest of which it has had one
    RoundTrip latency;             // from making a batch to hearing that it has come
    double made = 0, arrived = 0;  // of late

    // Whether every link on the way tops up, so that all of a batch arrives.
    bool gets_all() const {
        return std::none_of(news.hops.begin(), news.hops.end(),
                            [](const Hop& hop) { return hop.is_plain || hop.is_group; });
    }
    // A relay sends as much for a part of a batch as for a whole one, if its link is plain.
    bool wants_whole_batches() const {
        return std::any_of(news.hops.begin(), news.hops.end(),
                           [](const Hop& hop) { return hop.is_plain; });
    }
    // The seconds after which a batch is unlikely to come.
    double time_to_arrive() const {
        constexpr double kQueueing = 0.1;
        if (latency.known()) return latency.timeout();
        double seconds = kQueueing;
        for (const Hop& hop : news.hops) seconds += 2 * hop.round_trip / 1e4;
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
    using Table = std::map<uint32_t, Receiver>;

    static constexpr size_t kMost = 1024;

    // Returns whose news it is, unless it is stale.
    Receiver* find(const Acknowledgement& news, double now) {
        if (all.size() == kMost && !all.count(news.receiver)) return nullptr;
        const auto [found, fresh] = all.try_emplace(news.receiver);
        Receiver& receiver = found->second;
        if (fresh) receiver.first_heard_at = now;
        if (!fresh && receiver.news.status == Status::kDone) return nullptr;
        // Plain acknowledgements have no number. One that says less than the last was overtaken,
        // unless they all do, and the receiver was restarted.
        if (news.status == Status::kReceiving &&
            (news.delivered < receiver.news.delivered || news.base < receiver.news.base)) {
            receiver.regressing_since = std::min(receiver.regressing_since, now);
            if (now < receiver.regressing_since + kSilence) return nullptr;
        }
        receiver.regressing_since = kNever;
        receiver.heard_at = latest_ = now;
        return &receiver;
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

    Table all;
    std::vector<const Receiver*> served;

  private:
    static constexpr double kSilence = 2;  // seconds, in which eight acknowledgements are due

    double latest_ = 0;
};

}  // namespace batskit::files
