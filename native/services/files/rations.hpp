// Batches on a link without reports: each gets a fixed ration of packets, as in the paper.
#pragma once

#include "link/link.hpp"
#include "services/files/wire.hpp"

namespace batskit::files {

// How one transfer's packets follow each other. A link without reports says neither how deep they
// are interleaved nor when a batch is over, so both are told from this.
class Rhythm {
  public:
    static constexpr Seconds kFirstWait = 250ms;

    // Two packets of one batch came so long and so many packets apart.
    void note(Seconds gap, uint64_t packets) {
        const double weight = std::max(1.0 / double(++samples_), kSmoothing);
        gap_ += (std::min(gap, kLongestWait) - gap_) * weight;
        distance_ += (double(std::min(packets, kDeepest)) - distance_) * weight;
    }

    uint32_t depth() const { return uint32_t(std::max(distance_ + 0.5, 1.0)); }
    Seconds gap() const { return gap_; }

    // The silence after which a batch is over.
    Seconds wait() const {
        if (samples_ == 0) return kFirstWait;
        return std::clamp(kGapsOfSilence * gap_,
                          depth() > 1 ? kShortestInterleavedWait : kShortestWait, kLongestWait);
    }

  private:
    // The shortest waits outlast a busy machine's hiccups; an interleaved batch has more to lose.
    static constexpr Seconds kShortestWait = 5ms, kShortestInterleavedWait = 25ms;
    static constexpr Seconds kLongestWait = 2s;
    static constexpr double kGapsOfSilence = 8, kSmoothing = 1.0 / 64;
    static constexpr uint64_t kDeepest = 1024;

    Seconds gap_{};
    double distance_ = 1;
    uint64_t samples_ = 0;
};

// The rations of one transfer that wait for one link. The first `depth` of them take turns.
//
// If the sender is steered, the link sets the pace. Otherwise they leave as fast as they came.
class Rations {
  public:
    struct Ration {
        PacketRun run;
        uint64_t order;  // of its batch
        uint32_t batch_size;
        uint8_t hops;
        size_t sent = 0;
    };

    // Unless steered, it leaves over the given time.
    void add(const Ration& ration, Seconds time, Instant now) {
        if (waiting_.empty()) next_departure_ = now;
        waiting_.push_back(ration);
        backlog_ += ration.run.count;
        memory_ += ration.run.count * ration.run.packet_size;
        drain_by_ = std::max(drain_by_, now + time);
        spacing_ = (drain_by_ - now) / double(backlog_);
        next_departure_ = std::min(next_departure_, now + spacing_);
    }

    size_t size() const { return waiting_.size(); }
    size_t memory() const { return memory_; }
    const Ration& next() const { return waiting_[turn_]; }

    Instant due(const Path& path, uint32_t depth, bool steered) const {
        if (waiting_.empty()) return kNever;
        if (!steered) return std::max(next_departure_, path.allowed_at());
        // A batch that stalled half-way would be taken for over.
        if (next().sent > 0) return path.paced_at();
        return path.ready_at(kHoldingRelays * depth * next().batch_size);
    }

    // Once the packet of `next` has gone.
    void advance(uint32_t depth, Instant now) {
        next_departure_ = std::max(next_departure_, now - kCatchUp) + spacing_;
        --backlog_;
        Ration& ration = waiting_[turn_];
        if (++ration.sent < ration.run.count) {
            ++turn_;
        } else {
            memory_ -= ration.run.count * ration.run.packet_size;
            waiting_.erase(waiting_.begin() + long(turn_));
        }
        if (turn_ >= std::min<size_t>(waiting_.size(), depth)) turn_ = 0;
    }

  private:
    static constexpr Seconds kCatchUp = 4ms;  // of lost time, that the pace may make up for
    // The window allows for so many later relays that hold their batches until the next ones come.
    static constexpr double kHoldingRelays = 4;

    std::deque<Ration> waiting_;
    size_t turn_ = 0, backlog_ = 0, memory_ = 0;
    Instant drain_by_, next_departure_;
    Seconds spacing_{};
};

}  // namespace batskit::files
