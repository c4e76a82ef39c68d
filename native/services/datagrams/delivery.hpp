// The far end of a stream: pieces to whole datagrams, each delivered once.
#pragma once

#include <algorithm>
#include <array>
#include <functional>
#include <map>

#include "services/datagrams/batch.hpp"

namespace batskit::datagrams {

// How much longer than the fastest of late each datagram took, whatever the two clocks' offset.
class DelayGauge {
  public:
    void note(uint16_t sent_at, Instant now) {
        const uint16_t transit = uint16_t(ticks_of(now, 1ms) - sent_at);
        if (now >= period_ends_) {
            const bool goes_on = now < period_ends_ + kPeriod;
            earlier_ = goes_on ? current_ : Period();
            // Each period counts from its own start, so that no drift of the clocks adds up.
            earlier_.fastest -= goes_on ? int16_t(transit - first_transit_) : 0;
            first_transit_ = transit;
            current_ = Period();
            period_ends_ = now + kPeriod;
        }
        const int32_t relative = int16_t(transit - first_transit_);
        current_.fastest = std::min(current_.fastest, relative);
        const int32_t delay = relative - std::min(current_.fastest, earlier_.fastest);
        ++current_.counts[uint16_t(delay)];
        ++current_.total;
    }

    // In milliseconds, over the last one or two periods.
    uint16_t quantile(double share) const {
        std::map<uint16_t, uint64_t> counts = earlier_.counts;
        for (const auto& [delay, count] : current_.counts) counts[delay] += count;
        double left = share * double(current_.total + earlier_.total);
        for (const auto& [delay, count] : counts) {
            left -= double(count);
            if (left <= 0) return delay;
        }
        return 0;
    }

  private:
    static constexpr Seconds kPeriod = 5s;

    struct Period {
        std::map<uint16_t, uint64_t> counts;  // by delay
        uint64_t total = 0;
        int32_t fastest = INT16_MAX;
    };

    Period current_, earlier_;
    Instant period_ends_ = kLongAgo;
    uint16_t first_transit_ = 0;
};

// It is given no piece twice. It keeps a slot for every datagram that is missing, partial, or
// waiting for its turn.
class Delivery {
  public:
    // Returns whether the datagram has anyone to go to.
    using Deliver = std::function<bool(uint32_t flow, View datagram)>;

    void take(const Piece& piece, bool repaired, const Terms& terms, Instant now,
              const Deliver& deliver) {
        const Seconds patience =
            (terms.ordered ? 1 : kUnorderedPatience) * terms.most_delay() + kSlack;
        // A stream that is still in its first batch may have lost its very first datagrams.
        if (!next_serial_)
            next_serial_ = first_serial_ = piece.serial < kMostSymbols ? 0 : piece.serial;
        if (piece.serial >= *next_serial_ + kMostSlots) {
            outcome_.lost += piece.serial - *next_serial_;
            next_serial_ = piece.serial;
        }
        for (; *next_serial_ <= piece.serial; ++*next_serial_)
            slots_[uint32_t(*next_serial_)].expires = now + patience;
        ordered_ = terms.ordered;

        auto found = slots_.find(piece.serial);
        if (found == slots_.end()) {
            // It is older than the first that came, or was given up. Only order forbids it now.
            if (ordered_) return;
            if (piece.serial >= first_serial_ && outcome_.lost) --outcome_.lost;
            found = slots_.try_emplace(piece.serial).first;
            found->second.expires = now + patience;
        }
        Slot& slot = found->second;
        if (slot.pieces.empty()) slot.pieces.resize(slot.missing = piece.count);
        if (piece.count != slot.pieces.size() || slot.pieces[piece.index]) return;
        slot.pieces[piece.index].emplace(piece.data.data, piece.data.data + piece.data.size);
        memory_ += piece.data.size;
        --slot.missing;
        slot.flow = piece.flow;
        slot.sent_at = piece.sent_at;
        slot.repaired |= repaired;
        if (!ordered_ && slot.whole()) close(found, now, deliver);
        advance(now, deliver);
    }

    void advance(Instant now, const Deliver& deliver) {
        while (!slots_.empty()) {
            const Slot& first = slots_.begin()->second;
            if (!first.whole() && first.expires > now && slots_.size() <= kMostSlots) return;
            close(slots_.begin(), now, deliver);
        }
    }

    // For a stream that starts again, or to free memory.
    void give_up(Instant now, const Deliver& deliver) {
        while (!slots_.empty()) close(slots_.begin(), now, deliver);
    }
    void restart() { next_serial_.reset(); }

    Instant due() const { return slots_.empty() ? kNever : slots_.begin()->second.expires; }
    size_t memory() const { return memory_ + kSlotBytes * slots_.size(); }

    // Whether clearly more were lost of late than the target allows, whatever the links expect.
    bool misses(double target, Instant now) const {
        const double kept = std::exp((recent_at_ - now) / kRecentTime);
        return recently_lost_ * kept > 2 * target * recent_ * kept + kLostByOneMishap;
    }

    Outcome outcome() const {
        Outcome outcome = outcome_;
        outcome.median_delay = delays_.quantile(0.5);
        outcome.high_delay = delays_.quantile(0.99);
        return outcome;
    }

  private:
    static constexpr uint64_t kMostSlots = 65536;
    static constexpr size_t kSlotBytes = 128;
    static constexpr Seconds kRecentTime = 5s;
    static constexpr double kLostByOneMishap = 20;  // such as a failed batch
    // A missing datagram holds up others for the delay and the slack. If it holds up none,
    // it is waited for this many times as long.
    static constexpr Seconds kSlack = 5ms;
    static constexpr double kUnorderedPatience = 3;

    struct Slot {
        std::vector<std::optional<Bytes>> pieces;
        uint32_t missing = 0, flow = 0;
        uint16_t sent_at = 0;
        bool repaired = false;
        Instant expires;

        bool whole() const { return !pieces.empty() && missing == 0; }
    };

    void close(std::map<uint32_t, Slot>::iterator found, Instant now, const Deliver& deliver) {
        Slot& slot = found->second;
        Bytes datagram;
        for (std::optional<Bytes>& piece : slot.pieces) {
            if (!piece) continue;
            memory_ -= piece->size();
            if (datagram.empty())
                datagram = std::move(*piece);
            else
                datagram.insert(datagram.end(), piece->begin(), piece->end());
        }
        if (slot.whole() && deliver(slot.flow, {datagram.data(), datagram.size()})) {
            ++outcome_.delivered;
            outcome_.repaired += slot.repaired;
            delays_.note(slot.sent_at, now);
        } else {
            ++outcome_.lost;
        }
        const double kept = std::exp((recent_at_ - now) / kRecentTime);
        recent_at_ = now;
        recent_ = recent_ * kept + 1;
        recently_lost_ = recently_lost_ * kept + !slot.whole();
        slots_.erase(found);
    }

    std::map<uint32_t, Slot> slots_;  // by serial
    std::optional<uint64_t> next_serial_;
    uint32_t first_serial_ = 0;
    bool ordered_ = false;
    size_t memory_ = 0;
    Outcome outcome_;
    double recent_ = 0, recently_lost_ = 0;
    Instant recent_at_;
    DelayGauge delays_;
};

}  // namespace batskit::datagrams
