// The frames that a link has sent, until a report has told their fate.
#pragma once

#include <deque>

#include "link/contexts.hpp"
#include "link/controller.hpp"
#include "link/frames.hpp"

namespace batskit {

enum class Fate { kArrived, kLost, kUnknown };

struct SentFrame {
    Controller::Departure departure;
    const Cargo* cargo = nullptr;  // of its content, unless no service waits for its fate
    uint64_t tag = 0;              // by which that service knows it
    // Content that was split is in consecutive frames. Its last one speaks for all.
    bool continues = false;
    bool is_counted = false;
    SentContexts::Use context{};
    bool is_kept = false;  // a fragment that can be sent again, which `tag` names
};

class SentFrames {
  public:
    uint64_t next_number() const { return first_ + frames_.size(); }
    size_t size() const { return frames_.size(); }
    bool empty() const { return frames_.empty(); }

    void add(const SentFrame& frame) { frames_.push_back(frame); }
    const SentFrame* find(uint64_t number) const {
        return number >= first_ && number < next_number() ? &frames_[number - first_] : nullptr;
    }

    // Calls `count(frame, fate)` once a report reaches a frame, and `settle` once that is final. As
    // in RFC 8985, a frame is lost once a later one has arrived that left later by more than frames
    // have been seen to overtake each other.
    template <class Count, class Settle>
    void take(const Report& report, Seconds most_reordering, Count&& count, Settle&& settle) {
        const SentFrame* const newest = find(report.end - 1);
        if (!newest) return;
        const Instant newest_sent_at = newest->departure.time;
        for (const auto& [number, sent_at] : given_up_)
            if (report.shows_arrival(number))
                reordering_ = std::max(reordering_, newest_sent_at - sent_at);
        while (!given_up_.empty() && !report.covers(given_up_.front().first)) given_up_.pop_front();
        given_up_.erase(std::remove_if(given_up_.begin(), given_up_.end(),
                                       [&](auto& one) { return report.shows_arrival(one.first); }),
                        given_up_.end());
        reordering_ = std::min(reordering_ * kReorderingKept, most_reordering);

        const auto fate_of = [&](uint64_t number) {
            if (!report.covers(number)) return Fate::kUnknown;
            return report.shows_arrival(number) ? Fate::kArrived : Fate::kLost;
        };
        for (uint64_t number = first_; number < report.end; ++number)
            if (SentFrame& frame = frames_[number - first_]; !std::exchange(frame.is_counted, true))
                count(frame, fate_of(number));
        while (first_ < report.end) {
            const Instant sent_at = frames_.front().departure.time;
            const Fate fate = fate_of(first_);
            if (fate == Fate::kLost) {
                if (newest_sent_at - sent_at < reordering_) return;
                given_up_.emplace_back(first_, sent_at);
                if (given_up_.size() > kMostGivenUp) given_up_.pop_front();
            }
            settle(pop(), fate);
        }
    }

    SentFrame pop() {
        const SentFrame frame = frames_.front();
        frames_.pop_front();
        ++first_;
        return frame;
    }

  private:
    static constexpr size_t kMostGivenUp = 64;
    static constexpr double kReorderingKept = 0.999;  // from one report to the next

    std::deque<SentFrame> frames_;
    uint64_t first_ = 0;
    std::deque<std::pair<uint64_t, Instant>> given_up_;  // the latest, and when they were sent
    Seconds reordering_{};
};

}  // namespace batskit
