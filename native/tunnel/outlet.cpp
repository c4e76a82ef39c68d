#include "tunnel/outlet.hpp"

namespace batskit::tunnel {
namespace {

constexpr double kLongestHold = 0.5;  // of the delay; the rest is for repair
constexpr double kLongestRepair = 3;  // delays, after which the last node counts a datagram as lost

View& data_of(std::variant<Source, Repair>& body) {
    Source* const source = std::get_if<Source>(&body);
    return source ? source->symbol : std::get<Repair>(body).payload;
}

}  // namespace

double Outlet::last_chance(const Item& item) { return item.came_at + kLongestRepair * item.delay; }

void Outlet::add(std::shared_ptr<Channel> channel, const std::variant<Source, Repair>& body,
                 double now) {
    Item item{std::move(channel), body, {}, now, 0};
    if (memory_ > kMemory) return void(item.channel->overloaded_at = now);
    View& data = data_of(item.body);
    item.bytes.assign(data.data, data.data + data.size);
    data = view_into(item.bytes);
    item.delay = std::visit([](auto& one) { return one.of.terms.delay / 1000.0; }, body);
    item.expires = now + item.delay;
    memory_ += item.memory();
    (body.index() == 0 ? fresh_ : repair_).push_back(std::move(item));
}

// What is sent again is older than any repair that was made in advance, and goes before it.
void Outlet::settle(uint64_t tag, bool arrived, double now) {
    const auto found = under_way_.find(tag);
    if (found == under_way_.end()) return;
    Item& item = found->second;
    if (arrived && item.has_context) item.channel->knows_context = &link_;
    Source* const source = std::get_if<Source>(&item.body);
    // The repair in advance has counted on as many requests as usually fit into the delay. So if
    // one of them was slow, a late datagram is better than a lost one.
    if (!arrived && ++item.requests * link_.answer_time().smoothed() < item.delay)
        item.expires = std::clamp(now + kLongestHold * item.delay, item.expires, last_chance(item));
    if (!arrived && source && now < item.expires) {
        source->repaired = true;
        const auto is_later = [&](const Item& one) {
            return one.body.index() == 1 || one.came_at > item.came_at;
        };
        repair_.insert(std::find_if(repair_.begin(), repair_.end(), is_later), std::move(item));
    } else {
        memory_ -= item.memory();
    }
    under_way_.erase(found);
}

// A burst is spread so that its last symbol just keeps to the longest hold.
double Outlet::fresh_due(double now) const {
    if (fresh_.empty()) return kNever;
    if (!has_frames(link_, now)) return link_.allowed_at();
    const auto latest = [](const Item& item) { return item.came_at + kLongestHold * item.delay; };
    const double start = std::max(fresh_sent_at_, fresh_.front().came_at);
    const double turn = start + (latest(fresh_.back()) - start) / double(fresh_.size());
    return std::max(link_.allowed_at(), std::min({link_.paced_at(), turn, latest(fresh_.front())}));
}

// Until the first reports have come, nothing is known that should hold repair back.
double Outlet::repair_due(double now) const {
    if (repair_.empty() || !fresh_.empty()) return kNever;
    return has_frames(link_, now) && link_.controller().has_rate() ? link_.ready_at()
                                                                   : link_.allowed_at();
}

void Outlet::drop_late(std::deque<Item>& queue, double now) {
    for (; !queue.empty() && now > queue.front().expires; queue.pop_front()) {
        if (!queue.front().bytes.empty()) queue.front().channel->overloaded_at = now;
        memory_ -= queue.front().memory();
    }
}

void Outlet::advance(Time time) {
    const double now = time.now;
    if (has_waiting()) link_.want_answer(now);
    // A host that has paused is no reason to drop what the link can take at once.
    for (;;) {
        if (fresh_due(now) <= now) {
            fresh_sent_at_ = std::min(now, std::max(fresh_due(now), fresh_sent_at_));
            send_first(fresh_, time);
        } else if (repair_due(now) <= now) {
            send_first(repair_, time);
        } else {
            break;
        }
    }
    drop_late(fresh_, now);
    drop_late(repair_, now);
    // What can no longer be sent again need not be kept.
    while (!under_way_.empty() && !under_way_.begin()->second.has_context &&
           now > last_chance(under_way_.begin()->second))
        settle(under_way_.begin()->first, false, now);
    due_ = std::min(fresh_due(now), repair_due(now));
}

void Outlet::send_first(std::deque<Item>& queue, Time time) {
    Item item = std::move(queue.front());
    queue.pop_front();
    Channel& channel = *item.channel;
    ++channel.packets_sent;
    if (!has_frames(link_, time.now)) {
        channel.header.stamp = time.stamp;
        const Bytes datagram = std::visit(
            [&](auto& body) { return write_message({channel.header, body}); }, item.body);
        ++channel.header.number;
        if (std::holds_alternative<Source>(item.body)) channel.unreported_at = time.now;
        link_.send_plain(view_into(datagram), time.now);
        channel.bytes_sent += double(datagram.size());
        memory_ -= item.memory();
        return;
    }
    Content content{std::nullopt, item.body};
    // A keep-alive repeats the context, in case the neighbour has forgotten the session.
    item.has_context = channel.knows_context != &link_ || item.bytes.empty();
    if (item.has_context) content.context = {channel.header.session, channel.header.hop};
    const Bytes head = write_head(content);
    link_.send(Kind::kLive, next_tag_, view_into(head), view_into(item.bytes), time.now);
    channel.bytes_sent += double(Frame::kOverhead + head.size() + item.bytes.size());
    under_way_.emplace(next_tag_++, std::move(item));
}

}  // namespace batskit::tunnel
