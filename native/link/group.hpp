// The members of a multicast group, as its sender knows them. One of them, the leader, reports as
// any neighbour does, and so sets the rate. The others report seldom.
#pragma once

#include <map>

#include "link/frames.hpp"

namespace batskit {

// What the sender's hellos tell the members.
struct GroupTerms {
    uint32_t leader = 0;
    uint16_t report_gap = 0;  // milliseconds, for the others

    template <class Io>
    void fields(Io& io) {
        io.field(leader);
        io.field(report_gap);
    }
};

class Group {
  public:
    static constexpr size_t kMostMembers = 1024;

    // Returns whether the report is new. The leader is replaced if silent for `patience` seconds.
    bool take(const Report& report, size_t bytes, double patience, double now) {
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
    GroupTerms terms(double rate) const {
        const double gap = double(members_.size()) * report_bytes_ * kDataPerReport / rate;
        return {leader_, in_units(std::clamp(gap, kShortestGap, kGone / 4), 1000)};
    }

  private:
    struct Member {
        uint64_t last_report = 0, end = 0;
        double heard_at = 0, share = 1;  // of the frames, that arrive
    };

    static constexpr double kGone = 4;  // seconds of silence
    static constexpr double kDataPerReport = 25, kShortestGap = 0.02;
    static constexpr double kShareMemory = 256;  // frames
    static constexpr double kNearEnough = 0.85;  // the ratio of two shares that chance explains

    // The slowest member would hold up all the others, and the fastest would leave them behind.
    void prefer_the_median(const Member& leader, double now) {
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
    double report_bytes_ = 0, swept_at_ = 0, elected_at_ = 0;
};

}  // namespace batskit
