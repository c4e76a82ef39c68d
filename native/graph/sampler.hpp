// Which symbols each batch combines, and how. The simulator and the codec both draw from here,
// and docs/formats.md specifies it: a change here is a change of the wire format.
#pragma once

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <vector>

#include "graph/checks.hpp"
#include "random.hpp"

namespace batskit {

// The sub-streams of a block's or a trial's key. They are kept apart so that two codes run on one
// key meet the same luck.
enum Stream : uint64_t { kDegrees, kDeck, kGenerator, kChannel, kPrecode, kInactivation, kLinks };

using SymbolLists = std::vector<std::vector<Symbol>>;

inline void require_distinct_symbols(const SymbolLists& lists, uint32_t symbols) {
    std::vector<size_t> last_list(symbols, SIZE_MAX);
    for (size_t list = 0; list < lists.size(); ++list) {
        for (const Symbol symbol : lists[list]) {
            if (symbol >= symbols || last_list[symbol] == list)
                throw std::invalid_argument("a symbol is out of range, or listed twice");
            last_list[symbol] = list;
        }
    }
}

struct SamplingRule {
    static constexpr unsigned kWeightBits = 32;
    // A new deck comes after about this many passes, which bounds the work to reach any batch.
    static constexpr uint64_t kPassesPerEpoch = 16;

    uint32_t symbols;
    std::vector<uint32_t> degrees;
    Discrete choice;
    bool balanced;
    uint32_t epoch;    // batches dealt from one deck
    SymbolLists plan;  // the hands of the first batches; the deck is opened after them
    // In a systematic code, so many symbols go out as they are, so many to a batch.
    uint32_t source_packets = 0, source_size = 1;

    SamplingRule(uint32_t symbols, std::vector<uint32_t> degrees,
                 const std::vector<uint64_t>& weights, bool balanced, SymbolLists plan = {})
        : symbols(symbols), degrees(std::move(degrees)), choice(weights, kWeightBits),
          balanced(balanced), plan(std::move(plan)) {
        if (symbols > kMaxSymbols || this->degrees.size() != weights.size())
            throw std::invalid_argument("the degrees do not fit their weights");
        require_distinct_symbols(this->plan, symbols);
        for (const auto& hand : this->plan)
            if (hand.empty()) throw std::invalid_argument("a planned batch is empty");
        uint64_t mean = 0;
        for (size_t i = 0; i < weights.size(); ++i) {
            if (this->degrees[i] < 1 || this->degrees[i] > symbols)
                throw std::invalid_argument("a degree is out of range");
            mean += this->degrees[i] * weights[i];
        }
        epoch = uint32_t((((kPassesPerEpoch * symbols) << kWeightBits) + mean - 1) / mean);
    }

    uint32_t planned() const { return uint32_t(plan.size()); }

    uint32_t source_batches() const { return (source_packets + source_size - 1) / source_size; }

    // How many of a batch's first packets are the first symbols of its hand, as they are.
    uint32_t carried(uint32_t batch) const {
        if (batch >= source_batches()) return 0;
        return std::min(source_size, source_packets - batch * source_size);
    }

    // The same repair batches, after source batches for the first `packets` symbols. If the last
    // is not full, its other packets are repair too, so its hand goes on round the whole block.
    SamplingRule systematic(uint32_t packets, uint32_t batch_size) const {
        if (packets < 1 || packets > symbols || batch_size < 1)
            throw std::invalid_argument("the source batches do not fit the symbols");
        SamplingRule rule = *this;
        rule.source_packets = packets;
        rule.source_size = batch_size;
        rule.plan.clear();
        for (uint32_t first = 0; first < packets; first += batch_size) {
            auto& hand =
                rule.plan.emplace_back(packets - first < batch_size ? packets : batch_size);
            for (uint32_t i = 0; i < hand.size(); ++i) hand[i] = Symbol((first + i) % packets);
        }
        rule.plan.insert(rule.plan.end(), plan.begin() + source_batches(), plan.end());
        return rule;
    }

    // The index in `degrees` of a batch's degree.
    uint32_t pick(uint64_t key, uint32_t batch) const {
        return choice(derive(derive(key, kDegrees), batch));
    }
};

class Sampler {
  public:
    void start(const SamplingRule& rule, uint64_t key) {
        rule_ = &rule;
        key_ = key;
        batch_ = left_in_epoch_ = 0;
    }

    // Keeps what was dealt, and draws the future from another key.
    void branch(uint64_t key) {
        key_ = key;
        random_ = Random(derive(key, kDeck));
    }

    uint64_t key() const { return key_; }
    uint32_t batch() const { return batch_; }  // the one that `next` deals

    // The distinct symbols of the next batch; valid until the next call.
    Span<const Symbol> next() {
        if (batch_ < rule_->planned()) return planned_hand(batch_++);
        if (left_in_epoch_ == 0) open_deck();
        --left_in_epoch_;
        const uint32_t degree = rule_->degrees[rule_->pick(key_, batch_++)];
        const uint32_t size = rule_->symbols;
        if (!rule_->balanced || dealt_ == size) dealt_ = 0;
        const uint32_t first = dealt_;
        if (degree <= size - first) {
            deal(first, dealt_ = first + degree, size);
            return {deck_.data() + first, deck_.data() + dealt_};
        }
        // Across the seam the hand already holds the end of the deck, so those cards sit out.
        deal(first, size, size);
        deal(0, dealt_ = degree - (size - first), first);
        hand_.assign(deck_.begin() + first, deck_.end());
        hand_.insert(hand_.end(), deck_.begin(), deck_.begin() + dealt_);
        return {hand_.data(), hand_.data() + degree};
    }

    // The symbols of any batch, for at most one epoch's work.
    Span<const Symbol> seek(uint32_t batch) {
        if (batch < rule_->planned()) return planned_hand(batch);
        if (batch < batch_ || batch_ == 0 || batch - batch_ >= left_in_epoch_) {
            batch_ = batch - (batch - rule_->planned()) % rule_->epoch;
            left_in_epoch_ = 0;
        }
        while (batch_ != batch) next();
        return next();
    }

  private:
    Span<const Symbol> planned_hand(uint32_t batch) const {
        const std::vector<Symbol>& hand = rule_->plan[batch];
        return {hand.data(), hand.data() + hand.size()};
    }

    void open_deck() {
        deck_.resize(rule_->symbols);
        std::iota(deck_.begin(), deck_.end(), Symbol(0));
        random_ = Random(derive(derive(key_, kDeck), (batch_ - rule_->planned()) / rule_->epoch));
        left_in_epoch_ = rule_->epoch;
        dealt_ = 0;
    }

    // Fisher-Yates on places [from, to), among the cards before `limit`.
    void deal(uint32_t from, uint32_t to, uint32_t limit) {
        Random random = random_;
        Symbol* const deck = deck_.data();
        for (uint32_t place = from; place < to; ++place)
            std::swap(deck[place], deck[place + random.below(limit - place)]);
        random_ = random;
    }

    const SamplingRule* rule_ = nullptr;
    uint64_t key_ = 0;
    Random random_;
    uint32_t batch_ = 0, left_in_epoch_ = 0, dealt_ = 0;
    std::vector<Symbol> deck_, hand_;
};

// A batch's generator matrix, with one row for each of its packets. The first `carried` rows are
// unit vectors, and the others totally random.
inline void draw_generator(uint64_t key, uint32_t batch, uint8_t mask, size_t rows, size_t degree,
                           size_t carried, uint8_t* out) {
    Random random(derive(derive(key, kGenerator), batch));
    for (size_t row = 0; row < rows; ++row, out += degree) {
        if (row >= carried) {
            random.fill(out, degree, mask);
        } else {
            std::fill_n(out, degree, 0);
            out[row] = 1;
        }
    }
}

}  // namespace batskit
