#include "services/datagrams/outlet.hpp"

namespace batskit::datagrams {
namespace {

constexpr double kLongestHold = 0.5;  // of the delay; the rest is for repair
constexpr double kLongestRepair = 3;  // delays, after which the last node counts a datagram as lost

}  // namespace

Instant Outlet::last_chance(const Item& item) {
    return item.came_at + kLongestRepair * item.delay();
}

void Outlet::add(std::shared_ptr<Channel> channel, Content content, Instant now) {
    if (memory_ > kMemory) return void(channel->overloaded_at = now);
    const View data = std::exchange(content.data, {});
    Item item{std::move(channel), content, copy_of(data), now, now + content.of.terms.most_delay()};
    memory_ += item.memory();
    (content.is_source() ? fresh_ : repair_).push_back(std::move(item));
}

// What is sent again is older than any repair that was made in advance, and goes before it.
void Outlet::settle(uint64_t tag, bool arrived, Instant now) {
    const auto found = under_way_.find(tag);
    if (found == under_way_.end()) return;
    Item& item = found->second;
    if (arrived && item.head.context) item.channel->knows_context = &link_;
    // The repair in advance has counted on as many requests as usually fit into the delay. So if
    // one of them was slow, a late datagram is better than a lost one.
    if (!arrived && ++item.requests * link_.path().answer_time().smoothed() < item.delay())
        item.expires =
            std::clamp(now + kLongestHold * item.delay(), item.expires, last_chance(item));
    if (!arrived && item.head.is_source() && now < item.expires) {
        std::get<Source>(item.head.kind).repaired = true;
        const auto is_later = [&](const Item& one) {
            return !one.head.is_source() || one.came_at > item.came_at;
        };
        repair_.insert(std::find_if(repair_.begin(), repair_.end(), is_later), std::move(item));
    } else {
        memory_ -= item.memory();
    }
    under_way_.erase(found);
}

// A burst is spread so that its last symbol just keeps to the longest hold.
Instant Outlet::fresh_due(Instant now) const {
    const Path& path = link_.path();
    if (fresh_.empty() || !link_.carries(fresh_.front().head.of.terms.is_one_way)) return kNever;
    if (!hears_fates(link_, now)) return path.allowed_at();
    const auto latest = [](const Item& item) { return item.came_at + kLongestHold * item.delay(); };
    const Instant start = std::max(fresh_sent_at_, fresh_.front().came_at);
    const Instant turn = start + (latest(fresh_.back()) - start) / double(fresh_.size());
    return std::max(path.allowed_at(), std::min({path.paced_at(), turn, latest(fresh_.front())}));
}

// Until the first reports have come, nothing is known that should hold repair back.
Instant Outlet::repair_due(Instant now) const {
    const Path& path = link_.path();
    if (repair_.empty() || !fresh_.empty()) return kNever;
    if (!link_.carries(repair_.front().head.of.terms.is_one_way)) return kNever;
    return hears_fates(link_, now) && path.rate() > 0 ? path.ready_at() : path.allowed_at();
}

// A datagram is of use only whole, so its later pieces share the fate of its first.
void Outlet::drop_late(std::deque<Item>& queue, Instant now) {
    for (; !queue.empty(); queue.pop_front()) {
        const Item& item = queue.front();
        const std::optional<uint32_t> serial = &queue == &fresh_ ? item.serial() : std::nullopt;
        Channel& channel = *item.channel;
        if (serial && serial == channel.begun_serial) return;
        if (now <= item.expires && !(serial && serial == channel.dropped_serial)) return;
        if (serial) channel.dropped_serial = serial;
        if (!item.data.empty()) channel.overloaded_at = now;
        memory_ -= item.memory();
    }
}

void Outlet::advance(Instant now) {
    if (has_waiting()) link_.want_answer(now);
    // A host that has paused is no reason to drop what the link can take at once.
    for (;;) {
        if (fresh_due(now) <= now) {
            fresh_sent_at_ = std::min(now, std::max(fresh_due(now), fresh_sent_at_));
            fresh_.front().channel->begun_serial = fresh_.front().serial();
            send_first(fresh_, now);
        } else if (repair_due(now) <= now) {
            send_first(repair_, now);
        } else {
            break;
        }
    }
    drop_late(fresh_, now);
    drop_late(repair_, now);
    // What can no longer be sent again need not be kept, unless its fate tells of the context.
    while (!under_way_.empty()) {
        const auto& [tag, oldest] = *under_way_.begin();
        if (now <= last_chance(oldest) + (oldest.head.context ? kLongestSilence : kNoTime)) break;
        settle(tag, false, now);
    }
    due_ = std::min(fresh_due(now), repair_due(now));
}

void Outlet::send_first(std::deque<Item>& queue, Instant now) {
    Item item = std::move(queue.front());
    queue.pop_front();
    Channel& channel = *item.channel;
    ++channel.packets_sent;
    ++totals_.packets;
    // A keep-alive repeats the context, in case the neighbour has forgotten the session.
    const bool needs_context = channel.knows_context != &link_ || item.data.empty();
    item.head.context = needs_context ? std::optional(channel.context) : std::nullopt;
    const Bytes head = written(item.head);
    Parcel parcel{kCargo, next_tag_, view_into(head), view_into(item.data)};
    parcel.is_one_way = item.head.of.terms.is_one_way;
    channel.bytes_sent += double(link_.send(parcel, now));
    if (link_.has_reports()) return void(under_way_.emplace(next_tag_++, std::move(item)));
    if (item.head.is_source()) channel.unreported_at = now;
    memory_ -= item.memory();
}

}  // namespace batskit::datagrams
