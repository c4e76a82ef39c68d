// Tells the numbers that came before from those that are new, and counts those that never come.
#pragma once

#include <algorithm>
#include <bitset>
#include <vector>

#include "link/estimates.hpp"

namespace batskit {

class ReplayWindow {
  public:
    static constexpr uint64_t kLength = 8192;  // numbers that may overtake one

    bool started() const { return end_ > 0; }
    uint64_t end() const { return end_; }  // one more than the highest number
    bool is_newest(uint64_t number) const { return number >= end_; }
    bool has(uint64_t number) const {
        return number < end_ && end_ - number <= kLength && seen_[number % kLength];
    }
    bool is_new(uint64_t number) const {
        return is_newest(number) || (end_ - number <= kLength && !seen_[number % kLength]);
    }

    void note(uint64_t number) {
        if (!started() || (is_newest(number) && number - end_ >= kLength)) {
            seen_.reset();  // the sender has started again, or the link was down
            counts_ = {};
            since_ = counted_to_ = end_ = number;
        }
        for (; end_ <= number; ++end_) {
            if (end_ - counted_to_ == kLength) count_until(counted_to_ + 1);
            seen_.reset(end_ % kLength);
        }
        seen_.set(number % kLength);
    }

    // The numbers before `end` that have not come count as lost.
    void count_until(uint64_t end) {
        for (; counted_to_ < std::min(end, end_); ++counted_to_) {
            const bool lost = !seen_[counted_to_ % kLength];
            counts_.add(lost);
            if (record) record->push_back(lost);
        }
    }

    uint64_t since() const { return since_; }  // the first number that was counted
    const LossCounts& counts() const { return counts_; }

    std::vector<uint8_t>* record = nullptr;  // gets a 1 for each that is lost, and else a 0

  private:
    std::bitset<kLength> seen_;
    uint64_t end_ = 0, since_ = 0, counted_to_ = 0;
    LossCounts counts_;
};

}  // namespace batskit
