// Where the answers of a flow go.
#pragma once

#include <map>

#include "link/link.hpp"

namespace batskit {

// For a flow that may arrive over several links at once.
class Upstream {
  public:
    void note(Link& link, Instant now) {
        if (heard_.size() == kMostLinks && !heard_.count(&link)) heard_.erase(heard_.begin());
        // A neighbour whose call was answered late needs no more answers by the way it took before.
        for (auto one = heard_.begin(); one != heard_.end() && link.has_reports();) {
            const Link& other = *one->first;
            const bool is_replaced = !other.has_reports() && other.path().peer == link.path().peer;
            one = is_replaced ? heard_.erase(one) : std::next(one);
        }
        heard_[&link] = latest_ = now;
    }
    void forget(Link& link) { heard_.erase(&link); }

    // A link that has long been passed over may belong to an earlier run of the sender.
    std::vector<Link*> links() const {
        std::vector<Link*> found;
        for (const auto& [link, used_at] : heard_)
            if ((link->has_reports() ? link->heard_at : used_at) > latest_ - kPassedOver)
                found.push_back(link);
        return found;
    }

    void post(Note note, uint64_t subject, Instant now) const {
        for (Link* link : links()) link->post(note, subject, now);
    }

    // The longest that a neighbour has measured.
    Seconds round_trip() const {
        Seconds longest = kNoTime;
        for (const auto& [link, used_at] : heard_)
            longest = std::max(longest, link->peer_round_trip);
        return longest;
    }

    size_t note_room() const {
        size_t room = kLargestDatagram;
        for (const auto& [link, used_at] : heard_) room = std::min(room, link->note_room());
        return room;
    }

  private:
    static constexpr size_t kMostLinks = 16;
    static constexpr Seconds kPassedOver = 2s;

    std::map<Link*, Instant> heard_;
    Instant latest_;
};

// For a flow that takes one way at a time.
class WayBack {
  public:
    // For a parcel that says whence the flow comes. Returns whether it is to be believed.
    bool turn_to(Link& from, uint64_t number, Instant now) {
        const bool is_overtaken = &from == link_ && number < number_;
        const bool is_worse = is_in_use(now) && link_->has_reports() && !from.has_reports();
        if (is_overtaken || is_worse) return false;
        link_ = &from;
        number_ = number;
        return true;
    }
    void note_use(const Link& from, Instant now) {
        if (&from == link_) used_at_ = now;
    }
    void restart(const Link& link) {
        if (&link == link_) number_ = 0;
    }
    void forget(const Link& link) {
        if (&link == link_) link_ = nullptr;
    }

    Link* link() const { return link_; }
    bool has_another(const Link& link, Instant now) const {
        return &link != link_ && is_in_use(now);
    }

  private:
    static constexpr Seconds kDisuse = 2200ms;  // a little over the gap between keep-alives

    bool is_in_use(Instant now) const { return link_ && now < used_at_ + kDisuse; }

    Link* link_ = nullptr;
    uint64_t number_ = 0;
    Instant used_at_ = kLongAgo;
};

}  // namespace batskit
