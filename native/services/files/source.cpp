#include "services/files/source.hpp"

#include "services/files/assembly.hpp"

namespace batskit::files {
namespace {

// A sender with nothing to send repeats a packet after this time. That tells a receiver who
// joins late, or a relay that was restarted, of the transfer.
constexpr Seconds kAnnouncementGap = 250ms;
// What was sent of a block has arrived or is lost, once the block has not changed for this
// multiple of the time in which a batch should arrive.
constexpr double kSettling = 2;
constexpr double kYieldMemory = 4000;  // packets, which give a yield of 0.9 to within a hundredth
constexpr Seconds kReviewGap = 2ms;    // a review takes a look at every receiver

uint64_t key_of(uint32_t block, uint32_t batch) { return uint64_t(block) << 32 | batch; }

}  // namespace

Source::Batch Source::batch_of(Encoder& encoder, uint32_t batch, uint32_t count, uint32_t depth) {
    const PacketRun run(encoder.header().packet_size(), count);
    encoder.write_batch(batch, run.places().data(), count);
    return {encoder.header(), run, depth};
}

Source::Source(std::shared_ptr<const Scheme> code, uint64_t transfer, uint32_t window,
               uint32_t lead, bool rewinds, View label, uint32_t depth)
    : transfer(transfer), code_(std::move(code)), window_(window), lead_(lead), depth_(depth),
      rewinds_(rewinds) {
    if (depth < 1 || depth > FileHeader::kDeepest)
        throw std::invalid_argument("the depth is out of range");
    if (label.size > kLongestLabel) throw std::invalid_argument("the label is too long");
    if (label.size > 0)
        label_ = std::make_shared<Encoder>(code_, label.data, label.size, uint32_t(label.size),
                                           transfer, kLabelBlock, Digest{});
}

uint32_t Source::lowest_base() const {
    uint32_t lowest = receivers->served.empty() ? 0 : UINT32_MAX;
    for (const Receiver* one : receivers->served) lowest = std::min(lowest, one->news.base);
    return lowest;
}

bool Source::is_lacked(uint32_t index) const {
    return std::any_of(receivers->served.begin(), receivers->served.end(),
                       [&](const Receiver* one) { return one->shortfall(index, 1) != 0u; });
}

// New blocks go first, so that a receiver who joins late holds up the others as little as may be.
std::optional<uint32_t> Source::wanted() const {
    const auto is_ready = [](const auto& entry) { return !entry.second.is_started; };
    if (size_t(std::count_if(blocks_.begin(), blocks_.end(), is_ready)) >= lead_ ||
        blocks_.size() >= window_ || (receivers->served.empty() && !receivers->all.empty()))
        return std::nullopt;
    const uint64_t lowest = lowest_base(), end = lowest + window_;
    if (!ended_ && unread_ < end) return std::max(unread_, uint32_t(lowest));
    if (!rewinds_ || !is_idle_) return std::nullopt;
    for (uint64_t index = lowest; index < std::min<uint64_t>(end, unread_); ++index)
        if (!blocks_.count(uint32_t(index)) && is_lacked(uint32_t(index))) return uint32_t(index);
    return std::nullopt;
}

void Source::add_block(uint32_t index, View data, uint32_t packet_size,
                       std::optional<Digest> digest) {
    if (index == kLabelBlock) throw std::invalid_argument("the file has too many blocks");
    auto encoder = std::make_shared<Encoder>(code_, data.data, data.size, packet_size, transfer,
                                             index, digest);
    Block& block = blocks_[index] = Block();
    block.encoder = std::move(encoder);
    if (index < unread_) block.next_batch = fresh_batch_;
    if (!first_block_) first_block_ = block.encoder;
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
    changes += news.status != before.status || before.number == 0 || !receiver.can_be_served;
    const bool has_more = news.delivered > before.delivered;
    const bool is_told_to_wait = news.status == Status::kBusy || news.is_occupied;
    if (has_more || news.base > before.base || news.status == Status::kDone) moved_at = now;
    if (is_told_to_wait) told_to_wait_at = now;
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
    return (receiver.frontier > block.end || is_idle_) &&
           receiver.heard_at > block.changed_at + kSettling * receiver.time_to_arrive();
}

// A packet more than the shortfall, since that is only the fewest that could do, and half a
// standard deviation where packets get lost.
uint32_t Source::packets_for(const Receiver& receiver, uint32_t shortfall) const {
    const double luck = receiver.gets_all() ? 0 : std::sqrt(shortfall * (1 - receiver.yield())) / 2;
    const uint32_t packets = uint32_t(std::ceil((shortfall + 1 + luck) / receiver.yield()));
    const uint32_t size = code_->batch_size;
    return receiver.wants_whole_batches() ? std::max((packets + size / 2) / size, 1u) * size
                                          : packets;
}

void Source::review(Instant now) {
    reviewed_at_ = now;
    receivers->choose(window_, rewinds_ ? 0 : let_go_);
    if (receivers->served.empty()) return;
    const uint32_t lowest = lowest_base();
    let_go_ = std::max(let_go_, lowest);
    for (auto next = blocks_.begin(); next != blocks_.end();) {
        auto& [index, block] = *next;
        // A pipe's blocks stay until they are written, for a block may yet fail its checksum.
        const bool is_in_window = index >= lowest && index - lowest < window_;
        if (rewinds_ ? !is_in_window || !is_lacked(index) : index < lowest) {
            made_.erase(made_.lower_bound(key_of(index, 0)),
                        made_.upper_bound(key_of(index, UINT32_MAX)));
            next = blocks_.erase(next);
            continue;
        }
        ++next;
        if (!block.is_started || block.rehearsal || block.allowance > 0) continue;
        const uint32_t packets = std::max(block.encoder->packets(), 1u);
        uint64_t lacked = 0;
        uint32_t allowance = 0, each = 1;
        bool has_settled_for_all = true;
        for (const Receiver* one : receivers->served) {
            const uint32_t shortfall = one->shortfall(index, packets).value_or(0);
            if (shortfall == 0) continue;
            lacked += shortfall;
            allowance = std::max(allowance, packets_for(*one, shortfall));
            // Of a nearly whole block, a batch combines only a few symbols that are still unknown.
            const uint32_t size = code_->batch_size;
            each = std::max(each, one->wants_whole_batches() ? size : size * shortfall / packets);
            has_settled_for_all &= has_settled(block, *one);
        }
        if (std::exchange(block.lacked, lacked) != lacked) {
            block.changed_at = now;
        } else if (has_settled_for_all) {
            block.allowance = allowance;
            block.each = each;
        }
    }
}

void Source::start(uint32_t index, Block& block) {
    block.is_started = true;
    const uint32_t packets = std::max(block.encoder->packets(), 1u);
    bool is_exact = true;
    for (const Receiver* one : receivers->served) {
        const uint32_t shortfall = one->shortfall(index, packets).value_or(packets);
        if (shortfall == 0) continue;
        is_exact &= one->gets_all() && shortfall == packets;
        block.allowance = std::max(block.allowance, packets_for(*one, shortfall));
    }
    if (!is_exact) return;
    // The allowance then only ends a rehearsal with a code that cannot be decoded.
    block.allowance = 4 * packets + code_->batch_size;
    block.rehearsal =
        std::make_unique<Rehearsal>(code_, block.encoder->header(), block.encoder->packets());
}

std::optional<Source::Batch> Source::make_batch(uint32_t index, Block& block, Instant now) {
    while (block.allowance > 0) {
        const uint32_t batch = block.next_batch++;
        fresh_batch_ = std::max(fresh_batch_, block.next_batch);
        const uint32_t count = block.rehearsal
                                   ? block.rehearsal->useful_packets(batch)
                                   : std::min({block.allowance, block.each, code_->batch_size});
        block.allowance -= std::min(std::max(count, 1u), block.allowance);
        if (block.rehearsal && block.rehearsal->done()) block.allowance = 0;
        if (block.allowance == 0) block.rehearsal.reset();
        if (count == 0) continue;
        block.end = position_ += count;
        block.changed_at = made_at_ = now;
        made_[key_of(index, batch)] = {position_, now};
        return batch_of(*block.encoder, batch, count, depth_);
    }
    return std::nullopt;
}

std::optional<Source::Batch> Source::next_batch(const Link*, Instant now) {
    if (!scheduled_.empty()) {
        const Batch next = std::move(scheduled_.front());
        scheduled_.pop_front();
        return next;
    }
    if (label_ && announcements_ == 0 && first_block_) return announce(now);
    if (!receivers->served.empty() || receivers->all.empty()) {
        for (auto& [index, block] : blocks_) {
            if (!block.is_started) start(index, block);
            if (const auto run = make_batch(index, block, now)) {
                is_idle_ = false;
                return run;
            }
        }
    }
    is_idle_ = true;
    if (first_block_ && now >= made_at_ + kAnnouncementGap) return announce(now);
    return std::nullopt;
}

// The label, and a packet of the first block, take turns. Their batches count down from the top,
// where no other will come.
Source::Batch Source::announce(Instant now) {
    made_at_ = now;
    const uint32_t turn = announcements_++;
    if (label_ && turn % 2 == 0) return batch_of(*label_, turn, code_->batch_size, depth_);
    return batch_of(*first_block_, UINT32_MAX - turn % kAnnouncements, 1, depth_);
}

Instant Source::due() const { return first_block_ ? made_at_ + kAnnouncementGap : kNever; }

}  // namespace batskit::files
