// How much repair a batch needs in advance.
#pragma once

#include "link/estimates.hpp"

namespace batskit::datagrams {

// The share of a link's lost symbols that stay lost after all the requests that the delay has time
// for. The stream has `rate` symbols a second, and crosses so many `links`.
inline double unmended_share(const Gilbert& link, const RoundTrip& answer, double rate,
                             Seconds delay, uint32_t links) {
    // A loss shows with the next frame, or else with a probe, and reports are lost too.
    const Seconds noticing = std::min(Seconds(1 / rate), answer.timeout());
    const Seconds round = (noticing + answer.smoothed()) / (1 - link.loss());
    // Links seldom lose the same datagram, so each leaves the others only one round apiece.
    const double all = delay / round;
    const double rounds = std::floor(std::max(all - (links - 1), all / links));
    const double frames_between = std::max(std::round(round.count() * rate), 2.0);
    return std::pow(link.interleaved(uint32_t(std::min(frames_between, 1e6))).after_loss, rounds);
}

struct RepairPlan {
    uint32_t packets;
    double residual;  // the share of the symbols that will still be lost
};

// The fewest repair packets, up to `most`, that leave no more than the share `target` lost.
// docs/theory.md has the formula, under "The tunnel's repair".
// A symbol that the link loses stays lost with the chance `unmended`, after any repair on request.
inline RepairPlan plan_repair(const Gilbert& link, uint32_t depth, uint32_t symbols,
                              double unmended, double target, uint32_t most) {
    if (link.loss() * unmended <= target) return {0, link.loss() * unmended};
    // [k]: the chance that k packets stay lost so far, and that the link delivered or lost the
    // last.
    std::vector<double> delivered{1 - link.loss()}, lost{link.loss()};
    const auto send_one = [&](const Gilbert& step, double stays_lost) {
        delivered.push_back(0);
        lost.push_back(0);
        for (size_t k = delivered.size() - 1; k-- > 0;) {
            const double loses = delivered[k] * step.after_delivery + lost[k] * step.after_loss;
            delivered[k] =
                delivered[k] * (1 - step.after_delivery) + lost[k] * (1 - step.after_loss);
            lost[k + 1] += loses * stays_lost;
            lost[k] = loses * (1 - stays_lost);
        }
        while (delivered.size() > 1 && delivered.back() + lost.back() < 1e-30) {
            delivered.pop_back();
            lost.pop_back();
        }
    };
    const Gilbert taking_turns = link.interleaved(depth);
    for (uint32_t sent = 0; sent < symbols; ++sent) send_one(taking_turns, unmended);
    for (uint32_t repairs = 0;; ++repairs) {
        double residual = 0;
        for (size_t k = repairs + 1; k < delivered.size(); ++k)
            residual += (delivered[k] + lost[k]) * double(k) / (symbols + repairs);
        if (residual <= target || repairs >= most) return {repairs, residual};
        send_one(link, 1);
    }
}

}  // namespace batskit::datagrams
