// One transmission, batch by batch, as the BP and the ML decoder see it.
#pragma once

#include <memory>
#include <optional>

#include "graph/ensemble.hpp"
#include "graph/peeler.hpp"
#include "graph/sampler.hpp"
#include "simulation/channel.hpp"
#include "solver/solver.hpp"

namespace batskit {

// A code on a network.
struct Experiment {
    SamplingRule sampling;
    std::shared_ptr<const Checks> checks;  // unless there is an ensemble
    std::optional<Ensemble> ensemble;
    uint32_t trials_per_precode;
    Channel channel;
    const Field* field;  // null if there is no arithmetic for it
};

// What both decoders share. Trial i's draws depend on the seed and i alone.
class Transmission {
  public:
    // Keeps the past, and draws the future from another key.
    void branch(uint64_t key) { sampler_.branch(key); }
    uint32_t batches() const { return sampler_.batch(); }

    static uint64_t key_of(uint64_t seed, uint64_t trial) { return derive(mix(seed), trial); }

  protected:
    explicit Transmission(const Experiment& experiment)
        : experiment_(&experiment), checks_(experiment.checks) {}

    void begin(uint64_t seed, uint64_t trial, uint8_t largest_value) {
        sampler_.start(experiment_->sampling, key_of(seed, trial));
        channel_.start(experiment_->channel, derive(sampler_.key(), kLinks));
        if (!experiment_->ensemble) return;
        const uint64_t first_user = trial - trial % experiment_->trials_per_precode;
        const uint64_t key = derive(key_of(seed, first_user), kPrecode);
        if (checks_ && key == precode_key_) return;
        checks_ = std::make_shared<Checks>(experiment_->ensemble->draw(Random(key), largest_value));
        precode_key_ = key;
    }

    // The network's luck with the next batch.
    uint64_t luck() const { return derive(derive(sampler_.key(), kChannel), batches()); }

    const Experiment* experiment_;
    std::shared_ptr<const Checks> checks_;
    uint64_t precode_key_ = 0;
    Sampler sampler_;
    ChannelState channel_;
};

// A totally random generator makes a batch decodable exactly when no more than t of its symbols
// are unknown, for a t that can be drawn beforehand. So BP needs no field arithmetic.
class BpTrial : public Transmission {
  public:
    explicit BpTrial(const Experiment& experiment) : Transmission(experiment) {}

    void start(uint64_t seed, uint64_t trial) {
        begin(seed, trial, 1);
        peeler_.reset(*checks_);
        missing_ = int64_t(checks_->length()) - checks_->count();
    }

    // Receives one more batch, and returns whether all is decoded.
    bool step() {
        // A source batch's equations are independent, so all its rank counts.
        const bool is_source =
            experiment_->sampling.source_packets > 0 &&
            experiment_->sampling.carried(batches()) == experiment_->sampling.source_size;
        const uint32_t threshold =
            is_source ? channel_.next_rank(luck()) : channel_.next_threshold(luck());
        const Span<const Symbol> symbols = sampler_.next();
        if (symbols.size() <= threshold)
            peeler_.reveal(symbols);
        else if (threshold)
            peeler_.add_batch(symbols, threshold);
        // Peeling is cheaper in bulk, and cannot end before there are equations enough.
        missing_ -= std::min<int64_t>(threshold, int64_t(symbols.size()));
        if (missing_ > 0) return false;
        peeler_.peel(Peeler::Unobserved{});
        return peeler_.done();
    }

    // What an inactivation decoder would need if it were handed the batches so far.
    uint32_t inactivations(Inactivation rule) {
        const uint64_t key = derive(derive(sampler_.key(), kInactivation), batches());
        return peeler_.count_inactivations(rule, Random(key));
    }

  private:
    Peeler peeler_;
    int64_t missing_ = 0;
};

// A batch of rank k is k totally random equations on its symbols.
class MlTrial : public Transmission {
  public:
    explicit MlTrial(const Experiment& experiment) : Transmission(experiment) {
        if (!experiment.field) throw std::invalid_argument("ML needs a field of 2 to 256 = 2^k");
    }

    void start(uint64_t seed, uint64_t trial) {
        begin(seed, trial, experiment_->field->mask);
        solver_.reset(*experiment_->field, *checks_);
    }

    bool step() {
        const uint32_t rank = channel_.next_rank(luck()), index = batches();
        const Span<const Symbol> symbols = sampler_.next();
        if (rank == 0) return false;
        const size_t degree = symbols.size();
        if (rows_.size() < rank * degree) rows_.resize(rank * degree);
        draw_generator(sampler_.key(), index, experiment_->field->mask, rank, degree, 0,
                       rows_.data());
        // Of a source batch, this much at least is on its source packets alone. Repair covers
        // source batches whole, so it does not matter which independent equations those are.
        const size_t carried = experiment_->sampling.carried(index);
        const size_t lost = std::min<size_t>(experiment_->channel.batch_size() - rank, carried);
        for (size_t row = 0; row < carried - lost; ++row) {
            std::fill_n(&rows_[row * degree + lost], degree - lost, 0);
            rows_[row * degree + lost + row] = 1;
        }
        const uint32_t batch = solver_.add_batch(symbols);
        for (uint32_t row = 0; row < rank; ++row) solver_.add_equation(batch, &rows_[row * degree]);
        return solver_.advance();
    }

    // What the decoder would do to payloads, once the trial is over.
    uint64_t row_operations() {
        solver_.finish();
        return solver_.program().row_operations();
    }

  private:
    Solver solver_;
    std::vector<uint8_t> rows_;
};

}  // namespace batskit
