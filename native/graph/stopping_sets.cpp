#include "graph/stopping_sets.hpp"

#include <algorithm>

namespace batskit {

StoppingSetSearch::StoppingSetSearch(const Checks& checks, uint32_t max_size, uint64_t budget)
    : checks_(checks), max_size_(max_size), budget_(budget), hits_(checks.count()),
      barred_(checks.length()) {}

std::vector<std::vector<Symbol>> StoppingSetSearch::starting_in(uint32_t first, uint32_t last,
                                                                size_t most) {
    found_.clear();
    most_ = most;
    for (lowest_ = first; lowest_ < std::min(last, checks_.length()); ++lowest_) {
        grow(Symbol(lowest_));
        barred_[lowest_] = 0;
    }
    return found_;
}

bool StoppingSetSearch::any_through(Symbol symbol) {
    found_.clear();
    most_ = 1;
    lowest_ = 0;
    grow(symbol);
    barred_[symbol] = 0;
    return !found_.empty() || budget_ == 0;
}

// Leaves `symbol` barred, so that the caller's later branches do not find the same sets.
void StoppingSetSearch::grow(Symbol symbol) {
    barred_[symbol] = 1;
    if (budget_ == 0 || found_.size() >= most_ || set_.size() >= max_size_) return;
    --budget_;
    set_.push_back(symbol);
    for (const uint16_t check : checks_.column(symbol)) {
        const uint32_t hits = ++hits_[check];
        met_once_ += (hits == 1) - (hits == 2);
    }
    if (met_once_ == 0) {
        found_.push_back(set_);
    } else if (met_once_ <= (max_size_ - set_.size()) * checks_.heaviest_column()) {
        Span<const Symbol> lightest{};
        for (const Symbol member : set_)
            for (const uint16_t check : checks_.column(member))
                if (hits_[check] == 1 &&
                    (!lightest.size() || checks_.row(check).size() < lightest.size()))
                    lightest = checks_.row(check);
        const size_t tried_before = tried_.size();
        for (const Symbol next : lightest) {
            if (next < lowest_ || barred_[next]) continue;
            grow(next);
            tried_.push_back(next);
        }
        for (; tried_.size() > tried_before; tried_.pop_back()) barred_[tried_.back()] = 0;
    }
    for (const uint16_t check : checks_.column(symbol)) {
        const uint32_t hits = hits_[check]--;
        met_once_ -= (hits == 1) - (hits == 2);
    }
    set_.pop_back();
}

}  // namespace batskit
