// The ranks with which batches arrive. One of which nothing arrives has rank 0.
#pragma once

#include <deque>
#include <map>

#include "codec/span.hpp"

namespace batskit {

// Only the latest blocks are still open to more packets, which bounds the memory.
class RankTally {
  public:
    uint64_t delivered = 0;  // the sum of all ranks
    bool scattered = false;  // packets came for a batch that was closed, so its rank reads too low

    explicit RankTally(uint32_t batch_size)
        : counts_(batch_size + 1), room_(kMemory / (batch_size * padded(batch_size) + 1024)) {}

    // Returns the rank of the packet's batch.
    uint32_t add(const Packet& packet) {
        const Header& header = packet.header;
        const uint64_t key = uint64_t(header.block) << 32 | header.batch;
        auto found = spans_.find(key);
        if (found == spans_.end()) {
            if (spans_.size() >= room_) close_block(uint32_t(order_.front()));
            if (blocks_.try_emplace(header.block, header.digest.has_value()).second)
                order_.push_back(header.block);
            scattered |= last_closed_ && header.block <= *last_closed_ &&
                         near(header.batch, latest_batch_closed_);
            found = spans_.try_emplace(key, header).first;
        }
        delivered += found->second.add(packet);
        return found->second.rank();
    }

    // By rank; it ends the tally. Nothing shows a batch that was lost after the last one of its
    // block, unless the sender gives `equal_blocks` the same batches.
    std::vector<uint64_t> counts(bool equal_blocks) {
        while (!order_.empty()) close_block(order_.front());
        std::vector<uint64_t> counts = counts_;
        counts[0] += missing_before(firsts_, equal_blocks);
        if (equal_blocks) counts[0] += missing_after(lasts_);
        return counts;
    }

  private:
    using Histogram = std::map<uint32_t, uint64_t>;  // how many blocks, by a batch's number

    static constexpr size_t kMemory = 4 << 20, kMostEnds = 4096;
    // A longer run of missing batches was more likely never sent.
    static constexpr uint32_t kLongestGap = 32;

    static bool near(uint32_t one, uint32_t other) {
        return std::max(one, other) - std::min(one, other) <= 64 * kLongestGap;
    }

    // A block's batches form one stretch of numbers for each pass of the sender.
    void close_block(uint32_t block) {
        const auto first = spans_.lower_bound(uint64_t(block) << 32);
        const auto end = spans_.upper_bound(uint64_t(block) << 32 | UINT32_MAX);
        const bool may_be_short = blocks_.at(block);
        for (auto span = first; span != end; ++span) {
            const uint32_t batch = uint32_t(span->first);
            const auto next = std::next(span);
            ++counts_[span->second.rank()];
            if (span == first) note(firsts_, batch);
            const uint64_t gap = next == end ? UINT64_MAX : next->first - span->first - 1;
            if (gap <= kLongestGap) {
                counts_[0] += gap;
                continue;
            }
            if (!may_be_short) note(lasts_, batch);
            if (next != end) note(firsts_, uint32_t(next->first));
            latest_batch_closed_ = batch;
        }
        spans_.erase(first, end);
        blocks_.erase(block);
        order_.pop_front();
        last_closed_ = block;
    }

    static void note(Histogram& ends, uint32_t batch) {
        if (ends.size() < kMostEnds || ends.count(batch)) ++ends[batch];
    }

    // A stretch began where the earliest of those near it did. With acknowledgements, that is 0.
    static uint64_t missing_before(const Histogram& firsts, bool equal_blocks) {
        uint64_t missing = 0;
        std::optional<uint32_t> origin;
        if (!equal_blocks) origin = 0;
        for (const auto& [batch, blocks] : firsts) {
            if (!origin || batch - *origin > kLongestGap) origin = batch;
            missing += (batch - *origin) * blocks;
        }
        return missing;
    }

    static uint64_t missing_after(const Histogram& lasts) {
        uint64_t missing = 0;
        std::optional<uint32_t> end;
        for (auto last = lasts.rbegin(); last != lasts.rend(); ++last) {
            if (!end || *end - last->first > kLongestGap) end = last->first;
            missing += (*end - last->first) * last->second;
        }
        return missing;
    }

    std::vector<uint64_t> counts_;
    size_t room_;                          // for spans
    std::map<uint64_t, BatchSpan> spans_;  // by block and batch
    std::map<uint32_t, bool> blocks_;      // the open ones, and whether each is the file's last
    std::deque<uint32_t> order_;           // in which they opened
    std::optional<uint32_t> last_closed_;
    uint32_t latest_batch_closed_ = 0;
    Histogram firsts_, lasts_;  // of the stretches
};

}  // namespace batskit
