// The members of a multicast group, as its sender knows them. One of them, the leader, reports as
// any neighbour does, and so sets the rate. The others report seldom.
#pragma once

#include <map>

#include "link/frames.hpp"

namespace batskit {

// It tells the members who is to report how often.
struct GroupHello {
    Call call;
    uint32_t leader = 0;
    uint16_t report_gap = 0;  // milliseconds, for the others

    template <class Io>
    void fields(Io& io) {
        call.fields(io);
        io.field(leader);
        io.field(report_gap);
    }
};

class Group {
  public:
    static constexpr size_t kMostMembers = 1024;

    // Returns whether the report is new. The leader is replaced if silent past the `patience`.
    bool take(const Report& report, size_t bytes, Seconds patience, Instant now) {
        for (auto one = members_.begin(); one != members_.end() && now >= swept_at_ + kGone;)
            one = now - one->second.heard_at > kGone ? members_.erase(one) : std::next(one);
        if (now >= swept_at_ + kGone) swept_at_ = now;
        if (members_.size() == kMostMembers && !members_.count(report.member)) return false;
        Member& member = members_[report.member];
        if (report.number <= member.last_report) return false;
        member.last_report = report.number;
        member.heard_at = now;
        report_bytes_ += (double(bytes) - report_bytes_) / 16;
        for (uint64_t age = 1; age <= report.span && report.end - age >= member.end; ++age) {
            const bool arrived = report.shows_arrival(report.end - age);
            member.share += (arrived - member.share) / kShareMemory;
        }
        member.end = report.end;

        const auto leader = members_.find(leader_);
        if (leader == members_.end() || now - leader->second.heard_at > patience) {
            leader_ = report.member;
        } else if (report.member != leader_) {
            prefer_the_median(leader->second, now);
        }
        return true;
    }

    uint32_t leader() const { return leader_; }

    // For a link that carries `rate` bytes a second.
    GroupHello hello(Call call, double rate) const {
        const Seconds gap(double(members_.size()) * report_bytes_ * kDataPerReport / rate);
        return {call, leader_, in_units(std::clamp(gap, kShortestGap, kGone / 4).count(), 1000)};
    }

  private:
    struct Member {
        uint64_t last_report = 0, end = 0;
        Instant heard_at;
        double share = 1;  // of the frames, that arrive
    };

    static constexpr Seconds kGone = 4s, kShortestGap = 20ms;  // of silence, and between reports
    static constexpr double kDataPerReport = 25;               // of all the members together
    static constexpr double kShareMemory = 256;                // frames
    static constexpr double kNearEnough = 0.85;  // the ratio of two shares that chance explains

    // The slowest member would hold up all the others, and the fastest would leave them behind.
    void prefer_the_median(const Member& leader, Instant now) {
        if (now < elected_at_ + kGone / 16) return;
        elected_at_ = now;
        std::vector<std::pair<double, uint32_t>> shares;
        for (const auto& [id, member] : members_) shares.emplace_back(member.share, id);
        std::sort(shares.begin(), shares.end());
        const auto [median, id] = shares[shares.size() / 2];
        if (std::min(median, leader.share) < kNearEnough * std::max(median, leader.share))
            leader_ = id;
    }

    std::map<uint32_t, Member> members_;
    uint32_t leader_ = 0;
    double report_bytes_ = 0;
    Instant swept_at_, elected_at_;
};

}  // namespace batskit
