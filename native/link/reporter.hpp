// The receiving half of a link: which frames have come, and what to say when.
#pragma once

#include <list>

#include "link/frames.hpp"
#include "link/replay_window.hpp"
#include "link/report_budget.hpp"

namespace batskit {

class Reporter {
  public:
    enum class Haste {
        kNone,    // it waits for the budget
        kPrompt,  // it is reported soon, and a loss before it at once
        kProbe,   // it is reported at once
    };

    // A frame that is new to the `window`. Not every frame tells how many are `outstanding`.
    void note(uint64_t number, std::optional<uint16_t> outstanding, Haste haste, size_t bytes,
              Instant now) {
        if (window.is_newest(number)) {
            hurry_ |= haste == Haste::kProbe || (haste == Haste::kPrompt && number > window.end());
            newest_at_ = now;
            if (outstanding) floor_ = number - std::min<uint64_t>(*outstanding, number);
        }
        window.note(number);
        window.count_until(floor_);
        unreported_bytes_ += double(bytes);
        bytes_since_notes_ += double(bytes);
        is_prompt_ |= haste != Haste::kNone;
        wanted_since_ = std::min(wanted_since_, now);
    }

    void want_report(Instant now) { wanted_since_ = std::min(wanted_since_, now); }

    void post(Note note, uint64_t subject) {
        const Posted fresh{note.letter, subject, copy_of(note.content), kReportsPerNote};
        const auto earlier = std::find_if(posted_.begin(), posted_.end(), [&](const Posted& one) {
            return one.letter == note.letter && one.subject == subject;
        });
        if (earlier != posted_.end())
            *earlier = fresh;
        else if (posted_.size() < kMostPosted)
            posted_.push_back(fresh);
        has_news_ = true;
        has_urgent_news_ |= note.is_urgent;
    }

    // Those that find no room go first in the next report.
    void add_posted(Notes& notes, Instant now) {
        if (now < notes_due() && !has_urgent_news_) return;
        const size_t room = notes.room();
        has_news_ = has_urgent_news_ = false;
        for (size_t turn = 0, count = posted_.size(); turn < count; ++turn) {
            Posted& next = posted_.front();
            if (!notes.add({next.letter, view_into(next.content)}) && turn > 0) {
                has_news_ = next.reports == kReportsPerNote;
                break;
            }
            if (--next.reports == 0)
                posted_.pop_front();
            else
                posted_.splice(posted_.end(), posted_, posted_.begin());
        }
        notes_bytes_ = double(room - notes.room());
        if (notes_bytes_ > 0) noted_at_ = now, bytes_since_notes_ = 0;
    }

    Instant due() const {
        if (hurry_) return reported_at_ + std::max(kClosest, is_one_of_many ? least_gap : kNoTime);
        const Instant earliest = reported_at_ + least_gap;
        const Instant soon = reported_at_ + Seconds(report_bytes_ / kBytesPerSecond);
        // Notes that are earned wait for the next report, which is not far then.
        const bool rides_along = most_delay && wanted_since_ != kNever;
        Instant due = has_urgent_news_            ? soon
                      : has_news_ && !rides_along ? std::max(soon, notes_due())
                                                  : kNever;
        if (wanted_since_ != kNever) {
            const bool is_earned = unreported_bytes_ >= kDataPerReport * report_bytes_;
            const bool is_budgeted = most_delay && !is_prompt_;
            due = std::min(due, is_earned     ? earliest
                                : is_budgeted ? pause_after(wanted_since_)
                                              : soon);
        }
        return std::max(due, earliest);
    }

    bool has_notes_due(Instant now) const {
        return has_urgent_news_ || (has_news_ && now >= notes_due());
    }
    // Whether a report had better ride on a frame that leaves now.
    bool is_nearly_due(Instant now) const {
        return wanted_since_ != kNever && 2 * (now - reported_at_) >= due() - reported_at_;
    }

    // It reaches back past the oldest frame that the sender waits for, to show any that were late.
    // On a long link that is far, so it leaves out what many reports before it have said.
    Report report(Instant now) const {
        Report report;
        report.number = reports_ + 1;
        report.end = window.end();
        report.delay = now - newest_at_;
        report.clock = uint16_t(ticks_of(now, 1ms));
        const uint64_t told_often = ends_[report.number % kRepeats];
        const uint64_t first = most_delay ? std::max(floor_, told_often) : floor_;
        report.span = uint16_t(
            std::min<uint64_t>({report.end - first + kLookBack, report.end, Report::kLongestSpan}));
        for (size_t age = 0; age < report.span; ++age) {
            if (window.has(report.end - 1 - age)) continue;
            report.missing.resize(age / 8 + 1);
            report.missing.back() |= uint8_t(1 << age % 8);
        }
        return report;
    }

    void note_reported(const Report& report, size_t bytes, Instant now) {
        ends_[++reports_ % kRepeats] = report.end;
        // Where the sender sets a budget, the posted notes have their own.
        report_bytes_ = double(bytes) - (most_delay && noted_at_ == now ? notes_bytes_ : 0);
        reported_at_ = now;
        unreported_bytes_ = 0;
        wanted_since_ = kNever;
        hurry_ = is_prompt_ = false;
    }

    uint64_t reports() const { return reports_; }
    uint64_t floor() const { return floor_; }  // the sender knows the fate of the frames before it

    ReplayWindow window;
    // As the sender asks, if it does.
    Seconds least_gap = kClosestUnhurried;
    std::optional<Seconds> most_delay;
    bool is_one_of_many = false;  // so not even a probe hurries it

    static constexpr Seconds kClosestUnhurried = 2ms;

  private:
    struct Posted {
        char letter;
        uint64_t subject;
        Bytes content;
        uint32_t reports;  // that are still to carry it
    };

    // While frames keep coming they will earn a report, unless they are too few.
    Instant pause_after(Instant since) const {
        return std::min(newest_at_ + *most_delay, since + kDelaysWhileFramesCome * *most_delay);
    }

    // They have a budget as large as the reports' own.
    Instant notes_due() const {
        if (!most_delay || bytes_since_notes_ >= kDataPerReport * notes_bytes_) return kLongAgo;
        return std::max(pause_after(noted_at_ + *most_delay), noted_at_ + *most_delay);
    }

    // A note then crosses a link that loses 40% of the reports nineteen times in twenty.
    static constexpr uint32_t kReportsPerNote = 3;
    static constexpr size_t kMostPosted = 1024;
    // Prompt reports may take 200 kbit/s, so that sparse frames are each answered at once.
    static constexpr double kBytesPerSecond = 25'000;
    static constexpr Seconds kClosest = 500us;
    static constexpr double kDelaysWhileFramesCome = 4;
    static constexpr uint64_t kLookBack = 24;  // frames
    static constexpr size_t kRepeats = 32;     // reports; a longer run of lost ones is an outage

    uint64_t floor_ = 0, reports_ = 0;
    std::array<uint64_t, kRepeats> ends_{};  // of the latest reports
    std::list<Posted> posted_;
    Instant newest_at_, reported_at_ = kLongAgo, noted_at_ = kLongAgo, wanted_since_ = kNever;
    double report_bytes_ = 0, notes_bytes_ = 0, bytes_since_notes_ = 0, unreported_bytes_ = 0;
    bool hurry_ = false, is_prompt_ = false, has_news_ = false, has_urgent_news_ = false;
};

}  // namespace batskit
