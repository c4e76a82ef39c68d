// One stream on a plain link, which has no way back or leads to a node of an earlier release. The
// stream then numbers its own datagrams, and counts their losses.
#pragma once

#include "link/intake.hpp"
#include "link/link.hpp"
#include "tunnel/wire.hpp"

namespace batskit::tunnel {

// Numbers start from the wall clock, so that they go on rising when a node starts again.
inline uint64_t first_number(Time time) { return time.stamp << 12; }

constexpr double kRestartSilence = 5;  // seconds, after which a peer's numbers may start anywhere

// The far end. `strict` refuses all that could be a replay.
class PlainArrivals {
  public:
    explicit PlainArrivals(Time time) : report_number_(first_number(time)) {}

    // Returns why the datagram is refused, if it is.
    std::optional<Cause> take(const PlainHeader& header, bool strict, double now) {
        const bool silent = !window_.started() || now - heard_at_ > kRestartSilence;
        // A packet of another link of the same tunnel has a true tag, but does not belong here,
        // unless a relay has been added or taken out. A replay was sent too early to pass for that.
        if (window_.started() && header.hop != hop_) {
            if (!silent ||
                (strict && double(header.stamp) <= double(heard_stamp_) + 1000 * kRestartSilence))
                return Cause::kForeign;
            window_ = ReplayWindow();
        }
        if (header.number == UINT64_MAX) return Cause::kCorrupt;
        if (!window_.is_new(header.number)) {
            if (strict || !silent) return Cause::kDuplicate;
            window_ = ReplayWindow();  // the node before has started again with an earlier clock
        }
        was_newest = window_.is_newest(header.number);
        window_.note(header.number);
        hop_ = header.hop;
        heard_at_ = now;
        heard_stamp_ = std::max(heard_stamp_, header.stamp);
        return std::nullopt;
    }

    // It counts up to the packet that was the newest at the last report. Later ones may yet come.
    Bytes report(uint32_t session, bool returning, const Status& status, Time time) {
        window_.count_until(std::exchange(settled_to_, window_.end() - window_.started()));
        return write_message({{returning, hop_, session, report_number_++, time.stamp},
                              PlainReport{window_.since(), window_.counts(), status}});
    }
    bool has_uncounted() const { return window_.has_uncounted(); }

    bool was_newest = false;  // the last datagram that was taken

  private:
    ReplayWindow window_;
    uint8_t hop_ = 0;
    double heard_at_ = 0;
    uint64_t heard_stamp_ = 0, settled_to_ = 0, report_number_;
};

// The near end.
class PlainReports {
  public:
    // Returns whether the report is new, and then tells the link what it has lost.
    bool take(uint64_t number, const PlainReport& report, Link& link, bool strict, double now) {
        if (number <= last_number_ && (strict || now - heard_at_ <= kRestartSilence)) return false;
        last_number_ = number;
        heard_at_ = now;
        const LossCounts old =
            std::exchange(since_, report.since) == report.since ? counts_ : LossCounts();
        counts_ = report.counts;
        const LossCounts fresh{counts_.packets - old.packets, counts_.losses - old.losses,
                               counts_.runs - old.runs};
        if (old.packets <= counts_.packets && fresh.losses <= fresh.packets &&
            fresh.runs <= fresh.packets)
            link.note_loss(fresh);
        return true;
    }

  private:
    uint64_t last_number_ = 0, since_ = 0;
    LossCounts counts_;
    double heard_at_ = 0;
};

}  // namespace batskit::tunnel
