// Batches on a link without reports: each gets a fixed number of packets, as in the paper.
#pragma once

#include <map>

#include "files/wire.hpp"
#include "link/link.hpp"

namespace batskit::files {

// How one transfer's packets follow each other. Plain datagrams say neither how deep they are
// interleaved nor when a batch is over, so both are told from this.
class Rhythm {
  public:
    // Two packets of one batch came so many seconds and packets apart.
    void note(double seconds, uint64_t packets) {
        const double weight = std::max(1.0 / double(++samples_), kSmoothing);
        gap_ += (std::min(seconds, kLongestWait) - gap_) * weight;
        distance_ += (double(std::min(packets, kDeepest)) - distance_) * weight;
    }

    uint32_t depth() const { return uint32_t(std::max(distance_ + 0.5, 1.0)); }
    double gap() const { return gap_; }

    // The seconds of silence after which a batch is over.
    double wait() const {
        if (samples_ == 0) return kFirstWait;
        return std::clamp(kGapsOfSilence * gap_,
                          depth() > 1 ? kShortestInterleavedWait : kShortestWait, kLongestWait);
    }

    static constexpr double kFirstWait = 0.25;

  private:
    // The shortest waits outlast a busy machine's hiccups; an interleaved batch has more to lose.
    static constexpr double kGapsOfSilence = 8, kShortestWait = 0.005,
                            kShortestInterleavedWait = 0.025;
    static constexpr double kLongestWait = 2, kSmoothing = 1.0 / 64;
    static constexpr uint64_t kDeepest = 1024;

    double gap_ = 0, distance_ = 1;
    uint64_t samples_ = 0;
};

// The packets of one transfer that wait for one plain link. The first `depth` batches take turns.
//
// If the sender is steered, the link's controller sets the pace, and the receiver's
// acknowledgements stand in for reports. Otherwise the packets leave as fast as they came.
class PlainQueue {
  public:
    // Unless steered, the batch leaves over so many seconds.
    void add(const PacketRun& run, const Header& header, double seconds, double now) {
        if (lanes_.empty()) next_departure_ = now;
        lanes_.push_back({run, uint64_t(header.block) << 32 | header.batch});
        backlog_ += run.count;
        memory_ += run.count * run.packet_size;
        batch_size_ = header.batch_size;
        drain_by_ = std::max(drain_by_, now + seconds);
        spacing_ = (drain_by_ - now) / double(backlog_);
        next_departure_ = std::min(next_departure_, now + spacing_);
    }

    size_t batches() const { return lanes_.size(); }
    size_t memory() const { return memory_; }

    double due(const Link& link, uint32_t depth, bool steered) const {
        if (lanes_.empty()) return kNever;
        if (!steered) return std::max(next_departure_, link.allowed_at());
        // A batch that stalled half-way would be taken for over.
        return lanes_[turn_ % lanes_.size()].sent > 0 ? link.paced_at()
                                                      : link.ready_at(held(depth));
    }

    // The frames that relays of earlier releases may hold back, for want of the next batch.
    double held(uint32_t depth) const { return 4.0 * depth * batch_size_; }

    void send_one(Link& link, uint32_t depth, bool steered, double now) {
        Lane& lane = lanes_[turn_];
        const View packet{lane.run.storage.get() + lane.sent * lane.run.packet_size,
                          lane.run.packet_size};
        if (steered) {
            const uint64_t number = link.send_counted(packet, lane.sent == 0, now);
            numbers_.try_emplace(lane.key, number, number).first->second.second = number;
            if (numbers_.size() > kMostNumbers) numbers_.erase(numbers_.begin());
        } else {
            link.send_plain(packet, now);
            next_departure_ = std::max(next_departure_, now - kCatchUp) + spacing_;
        }
        --backlog_;
        if (++lane.sent < lane.run.count) {
            ++turn_;
        } else {
            memory_ -= lane.run.count * lane.run.packet_size;
            lanes_.erase(lanes_.begin() + long(turn_));
        }
        if (turn_ >= std::min<size_t>(lanes_.size(), depth)) turn_ = 0;
    }

    void take(const Acknowledgement& news, Link& link, Time time) {
        const auto latest = numbers_.find(uint64_t(news.latest_block) << 32 | news.latest_batch);
        if (latest == numbers_.end()) return;
        const auto [first, last] = latest->second;
        const uint64_t arrived = news.delivered - std::min(news.delivered, delivered_);
        delivered_ = news.delivered;
        link.settle_plain(first, last, arrived, time);
    }

    void clear() { *this = PlainQueue(); }

  private:
    struct Lane {
        PacketRun run;
        uint64_t key;
        size_t sent = 0;
    };

    static constexpr double kCatchUp = 0.004;  // seconds of lost time that the pace may make up for
    static constexpr size_t kMostNumbers = 4096;

    std::deque<Lane> lanes_;
    size_t turn_ = 0, backlog_ = 0, memory_ = 0;
    uint32_t batch_size_ = 0;
    double drain_by_ = 0, next_departure_ = 0, spacing_ = 0;

    std::map<uint64_t, std::pair<uint64_t, uint64_t>> numbers_;  // each batch's first and last
    uint64_t delivered_ = 0;
};

}  // namespace batskit::files
