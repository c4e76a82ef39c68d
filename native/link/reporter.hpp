// The receiving half of a link: which frames have come, and when to say so.
#pragma once

#include "link/frames.hpp"
#include "link/replay_window.hpp"

namespace batskit {

class Reporter {
  public:
    // A frame that is new to the `window`. A probe is answered at once, and so is a live frame
    // after a loss.
    void note(const Frame& frame, size_t bytes, double now) {
        if (window.is_newest(frame.number)) {
            hurry_ |= frame.kind == Kind::kProbe ||
                      (frame.kind == Kind::kLive && frame.number > window.end());
            newest_at_ = now;
            floor_ = frame.number - std::min<uint64_t>(frame.outstanding, frame.number);
        }
        window.note(frame.number);
        window.count_until(floor_);
        unreported_bytes_ += double(bytes);
        wanted_ = true;
    }

    // For a service with something to say, even if no frame has come.
    void want_report() { wanted_ = true; }

    double due() const {
        if (!wanted_) return kNever;
        const bool earned = hurry_ || unreported_bytes_ >= kDataPerReport * report_bytes_;
        const double pause = earned ? 0 : report_bytes_ / kBytesPerSecond;
        return reported_at_ + std::max({pause, hurry_ ? kClosest : kClosestUnhurried, least_gap});
    }

    // It reaches back past the oldest frame that the sender waits for, to show any that were late.
    Report report(double now) {
        Report report;
        report.number = ++reports_;
        report.end = window.end();
        report.delay = in_units(now - newest_at_, 1 / Report::kDelayUnit);
        report.span = uint16_t(std::min<uint64_t>(
            {report.end - floor_ + kLookBack, report.end, Report::kLongestSpan}));
        for (size_t age = 0; age < report.span; ++age) {
            if (window.has(report.end - 1 - age)) continue;
            report.missing.resize(age / 8 + 1);
            report.missing.back() |= uint8_t(1 << age % 8);
        }
        return report;
    }

    void note_reported(size_t bytes, double now) {
        report_bytes_ = double(bytes);
        reported_at_ = now;
        unreported_bytes_ = 0;
        wanted_ = hurry_ = false;
    }

    uint64_t floor() const { return floor_; }  // the sender knows the fate of the frames before it

    ReplayWindow window;
    double least_gap = 0;  // seconds between reports, for one member of many

  private:
    // Reports take a thirtieth of the data's rate, as TCP's acknowledgements do. Where that is
    // little they may take 200 kbit/s, so that sparse frames are each answered at once.
    static constexpr double kDataPerReport = 30, kBytesPerSecond = 25'000;
    static constexpr double kClosest = 0.0005, kClosestUnhurried = 0.002;  // seconds
    static constexpr uint64_t kLookBack = 24;                              // frames

    uint64_t floor_ = 0, reports_ = 0;
    double newest_at_ = 0, reported_at_ = -kNever, report_bytes_ = 0, unreported_bytes_ = 0;
    bool wanted_ = false, hurry_ = false;
};

}  // namespace batskit
