#include "services/files/source.hpp"

namespace batskit::files {
namespace {

// A sender with nothing to send repeats a packet after this time. That tells a receiver who
// joins late, or a relay that was restarted, of the transfer.
constexpr Seconds kAnnouncementGap = 250ms, kRestingGap = 2s, kLongestGap = 15s;
constexpr double kGapsPerLabel = 4;    // while a receiver may lack the label
constexpr uint32_t kLabelPackets = 2;  // where links top up; one may have a coefficient of 0
constexpr size_t kUrgentLead = 2;
// What was sent of a block has arrived or is lost, once the block has not changed for this
// multiple of the time in which a batch should arrive.
constexpr double kSettling = 2;
// That time remembers queues that are long gone. The links are empty once nothing has arrived for
// this multiple of the time to cross them, and for as long as reports may be held back twice.
constexpr double kCrossingsToEmpty = 2;
constexpr Seconds kSlowestReports = 8s;
constexpr double kYieldMemory = 4000;  // packets, which give a yield of 0.9 to within a hundredth
constexpr Seconds kReviewGap = 2ms;    // a review takes a look at every receiver

uint64_t key_of(uint32_t block, uint32_t batch) { return uint64_t(block) << 32 | batch; }

}  // namespace

Source::Batch Source::batch_of(Encoder& encoder, uint32_t batch, uint32_t count, uint32_t depth) {
    const PacketRun run(encoder.header().packet_size(), count);
    encoder.write_batch(batch, run.places().data(), count);
    return {encoder.header(), run, depth};
}

Source::Source(Codes codes, uint64_t transfer, uint32_t window, uint32_t lead, bool rewinds,
               View label, uint32_t depth)
    : transfer(transfer), codes_(std::move(codes)), window_(window), lead_(lead), depth_(depth),
      rewinds_(rewinds) {
    if (depth < 1 || depth > FileHeader::kDeepest)
        throw std::invalid_argument("the depth is out of range");
    if (label.size > kLongestLabel) throw std::invalid_argument("the label is too long");
    if (label.size > 0)
        label_ = std::make_shared<Encoder>(codes_.usual, label.data, label.size,
                                           uint32_t(label.size), transfer, kLabelBlock, Digest{});
}

uint32_t Source::lowest_base() const {
    uint32_t lowest = receivers->served.empty() ? 0 : UINT32_MAX;
    for (const Receiver* one : receivers->served) lowest = std::min(lowest, one->news.base);
    return lowest;
}

uint32_t Source::window() const {
    if (!runs_systematic()) return window_;
    return std::min<uint32_t>(kWideWindow * window_, Acknowledgement::kMostBlocks);
}

// It gains only where all of a batch arrives, and a receiver of an earlier release may yet answer.
bool Source::runs_systematic() const {
    const auto is_ready = [](const Receiver* one) {
        return one->news.is_current && one->gets_all();
    };
    const std::vector<const Receiver*>& served = receivers->served;
    return codes_.systematic && !served.empty() && !receivers->may_be_more &&
           std::all_of(served.begin(), served.end(), is_ready);
}

bool Source::is_lacked(uint32_t index) const {
    return std::any_of(receivers->served.begin(), receivers->served.end(),
                       [&](const Receiver* one) { return one->shortfall(index, 1) != 0u; });
}

// New blocks go first, so that a receiver who joins late holds up the others as little as may be.
std::optional<uint32_t> Source::wanted(bool urgent) const {
    if ((urgent ? urgent_.size() >= kUrgentLead : unstarted_.size() >= lead_) ||
        blocks_.size() >= window() || (receivers->served.empty() && !receivers->all.empty()))
        return std::nullopt;
    const uint64_t lowest = lowest_base(), end = lowest + window();
    if (!ended_ && unread_ < end) return std::max(unread_, uint32_t(lowest));
    if (!rewinds_ || !is_idle_) return std::nullopt;
    for (uint64_t index = lowest; index < std::min<uint64_t>(end, unread_); ++index)
        if (!blocks_.count(uint32_t(index)) && is_lacked(uint32_t(index))) return uint32_t(index);
    return std::nullopt;
}

void Source::add_block(uint32_t index, View data, uint32_t packet_size,
                       std::optional<Digest> digest) {
    if (index == kLabelBlock) throw std::invalid_argument("the file has too many blocks");
    const uint32_t payload = codes_.usual->payload_for(data.size, packet_size);  // or it throws
    Block& block = blocks_[index] = Block();
    block.data = copy_of(data);
    block.packet_size = packet_size;
    block.digest = digest;
    if (index < unread_) block.next_batch = fresh_batch_;
    unstarted_.insert(index);
    if (data.size <= kMostUrgentPackets * payload) urgent_.insert(index);
    unread_ = std::max(unread_, index + 1);
    ended_ |= digest.has_value();
}

void Source::take(Receiver& receiver, const Acknowledgement& news, Instant now) {
    if (receiver.news.status == Status::kDone) return;
    // One that says less than the last was overtaken before it got its number, unless they all do,
    // and the receiver was restarted.
    if (news.status == Status::kReceiving &&
        (news.delivered < receiver.news.delivered || news.base < receiver.news.base)) {
        receiver.regressing_since = std::min(receiver.regressing_since, now);
        if (now < receiver.regressing_since + Receivers::kSilence) return;
    }
    receiver.regressing_since = kNever;
    const Acknowledgement before = std::exchange(receiver.news, news);
    changes += news.status != before.status || before.number == 0 || !receiver.can_be_served ||
               news.is_current != before.is_current;
    const bool has_more = news.delivered > before.delivered;
    const bool is_told_to_wait = news.status == Status::kBusy || news.is_occupied;
    if (has_more || news.base > before.base || news.status == Status::kDone) moved_at = now;
    if (is_told_to_wait) told_to_wait_at = now;
    if (has_more) receiver.got_more_at = now;
    if (has_more) receiver.arrived += double(news.delivered - before.delivered);
    const auto latest = made_.find(key_of(news.latest_block, news.latest_batch));
    if (has_more && latest != made_.end()) {
        // A batch from before the first answer may have waited for the links to be called.
        if (latest->second.time >= receiver.first_heard_at)
            receiver.latency.add(now - latest->second.time);
        if (latest->second.position > receiver.frontier) {
            // What was made before a receiver joined says nothing of its yield.
            const double made = double(latest->second.position - receiver.frontier);
            const double kept = std::exp(-made / kYieldMemory);
            receiver.made = receiver.frontier ? (receiver.made + made) * kept : 0;
            receiver.arrived = receiver.frontier ? receiver.arrived * kept : 0;
            receiver.frontier = latest->second.position;
        }
    }
    if (now >= reviewed_at_ + kReviewGap || news.status != before.status) review(now);
}

bool Source::has_settled(const Block& block, const Receiver& receiver) const {
    const Instant quiet_since = std::max(block.changed_at, receiver.got_more_at);
    const Seconds emptying = kCrossingsToEmpty * receiver.time_to_cross() + kSlowestReports;
    if (is_idle_ && receiver.heard_at > quiet_since + emptying) return true;
    return (receiver.frontier > block.end || is_idle_) &&
           receiver.heard_at > block.changed_at + kSettling * receiver.time_to_arrive();
}

// A packet more than the shortfall, since that is only the fewest that could do, and half a
// standard deviation where packets get lost.
uint32_t Source::packets_for(const Receiver& receiver, uint32_t shortfall) const {
    const double luck = receiver.gets_all() ? 0 : std::sqrt(shortfall * (1 - receiver.yield())) / 2;
    const uint32_t packets = uint32_t(std::ceil((shortfall + 1 + luck) / receiver.yield()));
    const uint32_t size = codes_.usual->batch_size;
    return receiver.wants_whole_batches() ? std::max((packets + size / 2) / size, 1u) * size
                                          : packets;
}

void Source::review(Instant now) {
    reviewed_at_ = now;
    receivers->choose(window(), rewinds_ ? 0 : let_go_);
    if (receivers->served.empty()) return;
    const uint32_t lowest = lowest_base(), window = this->window();
    let_go_ = std::max(let_go_, lowest);
    for (auto next = blocks_.begin(); next != blocks_.end();) {
        auto& [index, block] = *next;
        // A pipe's blocks stay until they are written, for a block may yet fail its checksum.
        const bool is_in_window = index >= lowest && index - lowest < window;
        if (rewinds_ ? is_in_window && is_lacked(index) : index >= lowest) {
            if (block.encoder && block.allowance == 0) review(index, block, now);
            ++next;
            continue;
        }
        made_.erase(made_.lower_bound(key_of(index, 0)),
                    made_.upper_bound(key_of(index, UINT32_MAX)));
        unstarted_.erase(index);
        urgent_.erase(index);
        next = blocks_.erase(next);
    }
}

void Source::review(uint32_t index, Block& block, Instant now) {
    const uint32_t packets = std::max(block.encoder->packets(), 1u);
    const uint32_t size = codes_.usual->batch_size;
    const bool is_dense = block.encoder->source_batches() > 0;
    uint64_t lacked = 0;
    uint32_t allowance = 0, each = 1;
    bool has_settled_for_all = true;
    for (const Receiver* one : receivers->served) {
        const uint32_t shortfall = one->shortfall(index, packets).value_or(0);
        if (shortfall == 0) continue;
        lacked += shortfall;
        allowance = std::max(allowance, packets_for(*one, shortfall));
        // Of a nearly whole block, a sparse batch combines only a few symbols that are unknown.
        const bool takes_all = is_dense || one->wants_whole_batches();
        each = std::max(each, takes_all ? size : size * shortfall / packets);
        has_settled_for_all &= has_settled(block, *one);
    }
    if (std::exchange(block.lacked, lacked) != lacked) {
        block.changed_at = now;
    } else if (has_settled_for_all && allowance > 0) {
        block.allowance = allowance;
        block.each = each;
        if (is_urgent(block.encoder->header())) urgent_.insert(index);
    }
}

void Source::start(uint32_t index, Block& block) {
    // A block that is read anew is past its source packets, and its first ones may still be coming.
    const bool is_systematic = runs_systematic() && block.next_batch == 0;
    const auto& code = is_systematic ? codes_.systematic : codes_.usual;
    const Bytes data = std::move(block.data);
    block.encoder = std::make_shared<Encoder>(code, data.data(), data.size(), block.packet_size,
                                              transfer, index, block.digest);
    unstarted_.erase(index);
    if (!first_block_) first_block_ = block.encoder;

    const uint32_t packets = std::max(block.encoder->packets(), 1u);
    bool all_arrives = true;
    for (const Receiver* one : receivers->served) {
        const uint32_t shortfall = one->shortfall(index, packets).value_or(packets);
        if (shortfall == 0) continue;
        all_arrives &= one->gets_all() && shortfall == packets;
        block.allowance = std::max(block.allowance, packets_for(*one, shortfall));
    }
    // Source packets are all of use, while any others may fall one short.
    const bool is_exact = code->systematic && block.next_batch == 0;
    if (all_arrives) block.allowance = packets + !is_exact;
    block.all_arrives = all_arrives;
}

std::optional<Source::Batch> Source::make_batch(uint32_t index, Block& block, Instant now) {
    if (!block.encoder) start(index, block);
    uint32_t count = std::min({block.allowance, block.each, codes_.usual->batch_size});
    // More packets than a batch has symbols are of use only where some get lost.
    if (count > 1 && block.all_arrives)
        count = std::min(count, block.encoder->degree(block.next_batch));
    block.allowance -= count;
    if (block.allowance == 0) urgent_.erase(index);
    if (count == 0) return std::nullopt;
    const uint32_t batch = block.next_batch++;
    fresh_batch_ = std::max(fresh_batch_, block.next_batch);
    block.end = position_ += count;
    block.changed_at = made_at_ = now;
    // An urgent batch overtakes the others, and so says nothing of how far those have come.
    if (!is_urgent(block.encoder->header())) made_[key_of(index, batch)] = {position_, now};
    is_idle_ = false;
    return batch_of(*block.encoder, batch, count, depth_);
}

std::optional<Source::Batch> Source::next_batch(const Link& link, Instant now) {
    if (!scheduled_.empty()) {
        const Batch next = std::move(scheduled_.front());
        scheduled_.pop_front();
        return next;
    }
    const std::vector<const Receiver*>& served = receivers->served;
    // On a slow way they must not pile up behind what is still under way.
    announcement_gap_ =
        std::max(kAnnouncementGap, link.has_reports() ? link.path().timeout() : kNoTime);
    for (const Receiver* one : served)
        announcement_gap_ =
            std::max(announcement_gap_, std::min(one->time_to_arrive(), kLongestGap));

    const auto may_lack_label = [](const Receiver* one) {
        return !one->news.is_current && !one->wants_whole_batches();
    };
    if (label_ && now >= labelled_at_ + kGapsPerLabel * announcement_gap_ &&
        (announcements_ == 0 || std::any_of(served.begin(), served.end(), may_lack_label)))
        return announce(/*label=*/true, link, now);
    if (!served.empty() || receivers->all.empty()) {
        while (!urgent_.empty())
            if (const auto run = make_batch(*urgent_.begin(), blocks_.at(*urgent_.begin()), now))
                return run;
        for (auto& [index, block] : blocks_)
            if (const auto run = make_batch(index, block, now)) return run;
    }
    is_idle_ = true;
    if (now >= due())
        return announce(label_ && (announcements_ % 2 == 0 || !first_block_), link, now);
    return std::nullopt;
}

// The label, and a packet of the first block, take turns. The latter's batches count down from the
// top, where no other will come.
Source::Batch Source::announce(bool label, const Link& link, Instant now) {
    made_at_ = now;
    const uint32_t turn = announcements_++;
    if (!label) return batch_of(*first_block_, UINT32_MAX - turn % kAnnouncements, 1, depth_);
    labelled_at_ = now;
    const uint32_t size = codes_.usual->batch_size;
    const bool is_topped_up = link.feedback() == Feedback::kFull;
    return batch_of(*label_, turn, is_topped_up ? std::min(kLabelPackets, size) : size, depth_);
}

Instant Source::due() const {
    if (!first_block_ && !label_) return kNever;
    return made_at_ + std::max(announcement_gap_, is_resting() ? kRestingGap : kNoTime);
}

}  // namespace batskit::files
