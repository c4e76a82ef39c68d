// The receiving half of a link: which frames have come, and what to say when.
#pragma once

#include <list>

#include "link/frames.hpp"
#include "link/replay_window.hpp"

namespace batskit {

class Reporter {
  public:
    // A frame that is new to the `window`. A probe is answered at once, and so is urgent cargo
    // after a loss.
    void note(const Frame& frame, size_t bytes, Instant now) {
        if (window.is_newest(frame.number)) {
            hurry_ |= frame.kind == Kind::kProbe ||
                      (frame.cargo && frame.cargo->is_urgent && frame.number > window.end());
            newest_at_ = now;
            floor_ = frame.number - std::min<uint64_t>(frame.outstanding, frame.number);
        }
        window.note(frame.number);
        window.count_until(floor_);
        unreported_bytes_ += double(bytes);
        wanted_ = true;
    }

    void want_report() { wanted_ = true; }

    void post(Note note, uint64_t subject) {
        const Posted fresh{note.letter, subject, copy_of(note.content), kReportsPerNote};
        const auto earlier = std::find_if(posted_.begin(), posted_.end(), [&](const Posted& one) {
            return one.letter == note.letter && one.subject == subject;
        });
        if (earlier != posted_.end())
            *earlier = fresh;
        else if (posted_.size() < kMostPosted)
            posted_.push_back(fresh);
        wanted_ = true;
    }

    // Those that find no room go first in the next report.
    void add_posted(Notes& notes) {
        for (size_t turn = 0, count = posted_.size(); turn < count; ++turn) {
            Posted& next = posted_.front();
            if (!notes.add({next.letter, view_into(next.content)}) && turn > 0) break;
            if (--next.reports == 0)
                posted_.pop_front();
            else
                posted_.splice(posted_.end(), posted_, posted_.begin());
        }
    }

    Instant due() const {
        if (!wanted_) return kNever;
        const bool earned = hurry_ || unreported_bytes_ >= kDataPerReport * report_bytes_;
        const Seconds pause(earned ? 0 : report_bytes_ / kBytesPerSecond);
        return reported_at_ + std::max({pause, hurry_ ? kClosest : kClosestUnhurried, least_gap});
    }

    // It reaches back past the oldest frame that the sender waits for, to show any that were late.
    Report report(Instant now) {
        Report report;
        report.number = ++reports_;
        report.end = window.end();
        report.delay = in_units((now - newest_at_) / Report::kDelayUnit, 1);
        report.span = uint16_t(std::min<uint64_t>(
            {report.end - floor_ + kLookBack, report.end, Report::kLongestSpan}));
        for (size_t age = 0; age < report.span; ++age) {
            if (window.has(report.end - 1 - age)) continue;
            report.missing.resize(age / 8 + 1);
            report.missing.back() |= uint8_t(1 << age % 8);
        }
        return report;
    }

    void note_reported(size_t bytes, Instant now) {
        report_bytes_ = double(bytes);
        reported_at_ = now;
        unreported_bytes_ = 0;
        wanted_ = hurry_ = false;
    }

    uint64_t floor() const { return floor_; }  // the sender knows the fate of the frames before it

    ReplayWindow window;
    Seconds least_gap{};  // between reports, for one member of many

  private:
    struct Posted {
        char letter;
        uint64_t subject;
        Bytes content;
        uint32_t reports;  // that are still to carry it
    };

    // A note then crosses a link that loses 40% of the reports nineteen times in twenty.
    static constexpr uint32_t kReportsPerNote = 3;
    static constexpr size_t kMostPosted = 1024;
    // Reports take a thirtieth of the data's rate, as TCP's acknowledgements do. Where that is
    // little they may take 200 kbit/s, so that sparse frames are each answered at once.
    static constexpr double kDataPerReport = 30, kBytesPerSecond = 25'000;
    static constexpr Seconds kClosest = 500us, kClosestUnhurried = 2ms;
    static constexpr uint64_t kLookBack = 24;  // frames

    uint64_t floor_ = 0, reports_ = 0;
    std::list<Posted> posted_;
    Instant newest_at_, reported_at_ = kLongAgo;
    double report_bytes_ = 0, unreported_bytes_ = 0;
    bool wanted_ = false, hurry_ = false;
};

}  // namespace batskit
