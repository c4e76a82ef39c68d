// Adaptive recoding: how many packets a relay sends for a batch of each rank.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "codec/packet.hpp"
#include "field/subfield.hpp"
#include "random.hpp"

namespace batskit {

// It learns the ranks that arrive, and takes the next link to lose as much as the last one did.
// docs/theory.md has the rule, under "Adaptive recoding".
class AdaptiveBudget {
  public:
    static constexpr uint32_t kMostPackets = 1024;

    // `budget` is the mean number of packets for a batch like that of `header`. `subfield` is as
    // for `recode`.
    AdaptiveBudget(const Header& header, uint32_t budget, unsigned subfield = 0)
        : size_(header.batch_size), field_(1u << header.field_bits), budget_(budget),
          subfield_(Subfield(Field::of(field_), subfield).size()), seen_(size_ + 1) {}

    bool serves(const Header& header) const {
        return header.batch_size == size_ && 1u << header.field_bits == field_;
    }

    // Notes a batch of which `arrived` packets came.
    void observe(const Header& header, uint32_t rank, uint32_t arrived) {
        const int32_t missing = newly_missing(header);
        seen_[0] = std::max(seen_[0] + missing, 0.0);
        unspent_ += double(missing) * budget_;
        seen_.at(rank) += 1;
        arrived_ += arrived;
        batches_ += 1;
        if (batches_ > kMemory) {
            for (double& count : seen_) count /= 2;
            arrived_ /= 2;
            batches_ /= 2;
        }
        ++unplanned_;
    }

    // The packets to send for a batch that was observed. Fractions carry over to the next one.
    uint32_t take(uint32_t rank) {
        if (counts_.empty() || unplanned_ >= std::min(batches_ / 8, kReplanAfter)) plan();
        owed_ += counts_.at(rank);
        const double count = std::clamp(std::round(owed_), 0.0, double(kMostPackets));
        owed_ -= count;
        const double most = kRepayOver * budget_ / 4;  // keeps a batch's budget within a quarter
        unspent_ = std::clamp(unspent_ + budget_ - count, -most, most);
        return uint32_t(count);
    }

  private:
    // In batches: the history that counts, how stale a plan may be, and how soon its errors in
    // the budget are made good.
    static constexpr double kMemory = 1024, kReplanAfter = 64, kRepayOver = 256;
    static constexpr uint32_t kLongestGap = 32;  // a longer run of batches was never sent
    // The shares hardly depend on the loss, unless it is taken to be none or nearly all.
    static constexpr double kLeastLoss = 0.05, kMostLoss = 0.6;

    struct Progress {
        uint64_t block_key = 0;
        uint32_t next_batch = 0;
    };

    // A batch of which nothing came has rank 0, and leaves its packets to the others. One that
    // was only overtaken counts as -1, to take that back.
    int32_t newly_missing(const Header& header) {
        Progress& progress = progress_[header.block % progress_.size()];
        if (progress.block_key != header.key()) progress = {header.key(), header.batch};
        if (header.batch < progress.next_batch) return -1;
        const uint32_t gap = header.batch - progress.next_batch;
        progress.next_batch = header.batch + 1;
        return gap <= kLongestGap ? int32_t(gap) : 0;
    }

    void plan() {
        const double loss = std::clamp(1 - arrived_ / (batches_ * budget_), kLeastLoss, kMostLoss);
        // next[r][k] is the chance that the next node has rank k, after counts_[r] packets.
        std::vector<std::vector<double>> next(size_ + 1);
        std::vector<double> gains(size_ + 1), in_span(size_ + 1, 1);  // by the rank that it lacks
        for (uint32_t lacking = 1; lacking <= size_; ++lacking)
            in_span[lacking] = in_span[lacking - 1] / subfield_;
        counts_.assign(size_ + 1, 0);
        // Sends one more packet in thought, and returns what it adds to the next node's mean rank.
        const auto try_one_more = [&](uint32_t rank) {
            double gain = 0;
            for (uint32_t k = rank; k-- > 0;) {
                const double useful = counts_[rank] < rank ? 1 : 1 - in_span[rank - k];
                const double raised = next[rank][k] * (1 - loss) * useful;
                next[rank][k] -= raised;
                next[rank][k + 1] += raised;
                gain += raised;
            }
            return gain;
        };
        double left = 0;
        for (uint32_t rank = 0; rank <= size_; ++rank) {
            next[rank].assign(rank + 1, 0);
            next[rank][0] = 1;
            gains[rank] = try_one_more(rank);
            left += seen_[rank] * (budget_ + unspent_ / kRepayOver);
        }
        while (left > 0) {
            const uint32_t rank =
                uint32_t(std::max_element(gains.begin(), gains.end()) - gains.begin());
            if (gains[rank] <= 0) break;
            counts_[rank] += seen_[rank] > left ? left / seen_[rank] : 1;
            left -= seen_[rank];
            gains[rank] = counts_[rank] < kMostPackets ? try_one_more(rank) : 0;
        }
        unplanned_ = 0;
    }

    uint32_t size_, field_, budget_, subfield_;
    std::vector<double> seen_, counts_;  // by rank: the batches observed, and the packets to send
    double batches_ = 0, arrived_ = 0, unplanned_ = 0, owed_ = 0, unspent_ = 0;
    std::array<Progress, 512> progress_;  // of the latest blocks
};

}  // namespace batskit
