// Many trials: plain Monte Carlo, and multilevel splitting for rare failures.
#pragma once

#include <vector>

#include "simulation/trial.hpp"

namespace batskit {

// The batches that one trial needed, or `cap` + 1 if that many did not suffice.
template <class Trial>
uint32_t run_trial(Trial& trial, uint64_t seed, uint64_t index, uint32_t cap) {
    trial.start(seed, index);
    uint32_t batches = 1;
    while (batches <= cap && !trial.step()) ++batches;
    return batches;
}

template <class Trial>
std::vector<uint32_t> batches_needed(const Experiment& experiment, uint64_t seed, uint64_t first,
                                     size_t count, uint32_t cap) {
    std::vector<uint32_t> needed(count);
    Trial trial(experiment);
    for (size_t i = 0; i < count; ++i) needed[i] = run_trial(trial, seed, first + i, cap);
    return needed;
}

// For each trial, the inactivations at each of these rising numbers of batches.
inline std::vector<uint32_t> inactivations(const Experiment& experiment, uint64_t seed,
                                           uint64_t first, size_t count,
                                           const std::vector<uint32_t>& at, Inactivation rule) {
    std::vector<uint32_t> counts(count * at.size());
    BpTrial trial(experiment);
    for (size_t i = 0; i < count; ++i) {
        trial.start(seed, first + i);
        bool decoded = false;
        for (size_t j = 0; j < at.size() && !decoded; ++j) {
            while (trial.batches() < at[j] && !decoded) decoded = trial.step();
            counts[i * at.size() + j] = trial.inactivations(rule);
        }
    }
    return counts;
}

// The ML decoder's row operations in so many trials together.
inline uint64_t row_operations(const Experiment& experiment, uint64_t seed, size_t count,
                               uint32_t cap) {
    uint64_t total = 0;
    MlTrial trial(experiment);
    for (size_t i = 0; i < count; ++i) {
        run_trial(trial, seed, i, cap);
        total += trial.row_operations();
    }
    return total;
}

// For each trial, how many of its first `batches[i]` batches drew each degree.
inline std::vector<uint32_t> degree_counts(const SamplingRule& sampling, uint64_t seed,
                                           uint64_t first, Span<const uint32_t> batches) {
    const size_t kinds = sampling.degrees.size();
    std::vector<uint32_t> counts(batches.size() * kinds);
    for (size_t i = 0; i < batches.size(); ++i) {
        const uint64_t key = Transmission::key_of(seed, first + i);
        for (uint32_t batch = sampling.planned(); batch < batches[i]; ++batch)
            ++counts[i * kinds + sampling.pick(key, batch)];
    }
    return counts;
}

// How many of a population are still undecoded after each batch, up to `cap`, or until none is
// or the estimate falls under `lowest`. Decoded trials are replaced by copies of the others, so the
// product of the surviving shares is an unbiased estimate of the failure probability.
template <class Trial>
std::vector<uint32_t> survivors(const Experiment& experiment, uint64_t seed, uint64_t replica,
                                uint32_t population, uint32_t cap, double lowest) {
    const uint64_t key = Transmission::key_of(seed, replica);
    std::vector<Trial> trials(population, Trial(experiment));
    for (uint32_t i = 0; i < population; ++i) {
        if (i) trials[i] = trials[i - 1];  // brings the precode along, where trials share one
        trials[i].start(key, i);
    }
    Random random(key);
    std::vector<uint32_t> counts, alive, decoded;
    for (double failure = 1; counts.size() < cap && failure >= lowest;) {
        alive.clear();
        decoded.clear();
        for (uint32_t i = 0; i < population; ++i) (trials[i].step() ? decoded : alive).push_back(i);
        counts.push_back(uint32_t(alive.size()));
        if (alive.empty()) break;
        failure *= double(alive.size()) / population;
        // Parents take turns in a random order, which adds less noise than independent picks.
        for (uint32_t i = 0; i < decoded.size(); ++i) {
            const uint32_t size = uint32_t(alive.size()), turn = i % size;
            std::swap(alive[turn], alive[turn + random.below(size - turn)]);
            trials[decoded[i]] = trials[alive[turn]];
            trials[decoded[i]].branch(random.next());
        }
    }
    return counts;
}

}  // namespace batskit
