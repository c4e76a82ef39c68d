#include "services/datagrams/stream.hpp"

#include "services/datagrams/repair_plan.hpp"

namespace batskit::datagrams {
namespace {

// A batch stays open for this share of the delay. The rest is for its repair to cross the links.
constexpr double kOpenShare = 0.85;
constexpr Seconds kLeastGrace = 2ms;  // that a relay waits for repair that is overdue
// A batch is remembered for this many delays and a while, to tell late packets from new ones.
constexpr double kDelaysRemembered = 3;
constexpr Seconds kTimeRemembered = 500ms;
constexpr size_t kMostBatches = 4096, kEntryBytes = 1024;
constexpr uint32_t kDeepest = 8;
constexpr Seconds kRateTime = 250ms;  // over which a node measures the stream's rate

// Repair in advance aims at this share of the link's part of the target. One failed batch loses
// many datagrams, so a run that is long for a user is short for the mean.
constexpr double kSafety = 0.25;
// Its cap: a packet for each symbol, and this many more in a second, saved up for this long. The
// second part is what protects a slow stream, which needs several copies of a datagram.
constexpr double kSparePerSecond = 300;
constexpr Seconds kSpareTime = 100ms;
// Repair that would leave this share of the link's loss is not sent: the link is overloaded.
constexpr double kFutile = 0.5;
constexpr Seconds kTroubleTime = 2s;          // for which a trouble is reported
constexpr uint64_t kPacketsToMissStatus = 8;  // more than a lossy link drops of their answers

constexpr uint32_t kLastNumber = 1u << 31;  // of a batch or a datagram, before a new stream begins
constexpr double kRedundancyMemory = 0.95;  // for each batch

}  // namespace

Stream::Stream(Place place, uint32_t session, uint32_t id, std::function<Outlet*()> outlet,
               Delivery::Deliver deliver, Totals& totals)
    : place_(place), outlet_(std::move(outlet)), deliver_(std::move(deliver)), totals_(totals),
      id_(id), channel_(std::make_shared<Channel>(Channel{{session, 0}})) {}

Seconds Stream::batch_time() const { return kOpenShare * terms.most_delay(); }

Instant Stream::deadline(const Entry& entry) const {
    if (place_ == Place::kFirst) return entry.closes;
    return entry.closes + std::max((1 - kOpenShare) * terms.most_delay(), kLeastGrace);
}

bool Stream::has_reports() const {
    const Outlet* const outlet = outlet_();
    return outlet && outlet->link().has_reports();
}

void Stream::take_datagram(uint32_t flow, View datagram, size_t piece_bytes, Instant now) {
    if (next_serial_ >= kLastNumber || next_batch_ >= kLastNumber)
        start_afresh(stream_after(id_), now);
    // Pieces of equal size keep the repair, which is as long as the longest, short.
    const size_t count =
        std::clamp<size_t>((datagram.size + piece_bytes - 1) / piece_bytes, 1, UINT8_MAX);
    const uint16_t sent_at = uint16_t(ticks_of(now, 1ms));
    for (size_t i = 0; i < count; ++i) {
        const size_t first = datagram.size * i / count, end = datagram.size * (i + 1) / count;
        const Piece piece{flow,           next_serial_, uint8_t(i),
                          uint8_t(count), sent_at,      {datagram.data + first, end - first}};
        const auto entry = lane_for_next_symbol(now);
        Batch& batch = entry->second.batch;
        const uint32_t index = uint32_t(batch.known().count());
        memory_ -= batch.memory();
        batch.add_source(index, written(piece));
        memory_ += batch.memory();
        pass_on(entry, index, false, now);
        if (index + 1 == entry->second.limit) protect(entry, now);
    }
    ++next_serial_;
    ++datagrams_taken;
    while (entries_.size() > kMostBatches) retire_oldest(now);
}

// When more symbols come within the delay than a batch holds, several batches take turns.
Stream::Entries::iterator Stream::lane_for_next_symbol(Instant now) {
    turn_ = (turn_ + 1) % uint32_t(lanes_.size());
    if (lanes_[turn_]) {
        const auto entry = entries_.find(*lanes_[turn_]);
        if (entry != entries_.end() && entry->second.covered.none() && entry->second.closes > now)
            return entry;
    }
    const double fit =
        rate_ * std::exp((rate_at_ - now) / kRateTime) * batch_time().count() / kMostSymbols;
    const uint32_t depth = uint32_t(std::clamp(fit, 1.0, double(kDeepest)));
    if (depth > lanes_.size()) {
        staggered_ = depth - uint32_t(lanes_.size());
        lanes_.resize(depth);
    } else if (depth < lanes_.size() && turn_ + 1 == lanes_.size()) {
        lanes_.pop_back();
        turn_ = uint32_t(lanes_.size()) - 1;
        return lane_for_next_symbol(now);
    }
    const auto entry = open(next_batch_++, uint8_t(lanes_.size()), now);
    entry->second.closes = now + batch_time();
    // New lanes' first batches are short, so that the lanes do not all send their repair at once.
    if (staggered_ > 0 && !lanes_[turn_])
        entry->second.limit = std::clamp(kMostSymbols * staggered_-- / depth, 1u, kMostSymbols);
    lanes_[turn_] = entry->first;
    return entry;
}

Stream::Entries::iterator Stream::open(uint32_t number, uint8_t depth, Instant now) {
    const auto [entry, fresh] = entries_.try_emplace(number);
    if (fresh) {
        entry->second.depth = depth;
        entry->second.opened_at = now;
        entry->second.expires = now + kDelaysRemembered * terms.most_delay() + kTimeRemembered;
        memory_ += kEntryBytes;
    }
    return entry;
}

void Stream::keep_alive(Instant now) { send({{id_, 0, 1, terms}, Repair{}}, now); }

void Stream::take_context(uint32_t id, uint8_t hop, const Terms& new_terms, Instant now) {
    if (id != id_) start_afresh(id, now);
    channel_->context.hop = hop + 1;
    terms = new_terms;
}

std::optional<Cause> Stream::take_data(const Content& content, Instant restarted_at, Instant now) {
    const auto* const source = std::get_if<Source>(&content.kind);
    const auto* const repair = std::get_if<Repair>(&content.kind);
    const BatchHeader& of = content.of;
    if (of.stream != id_) return Cause::kLate;
    if (repair && repair->covered.none()) {
        if (place_ == Place::kMiddle) keep_alive(now);
        return std::nullopt;
    }
    if (of.batch < oldest_open_) return Cause::kLate;
    const auto entry = open(of.batch, of.depth, now);
    Batch& batch = entry->second.batch;
    memory_ -= batch.memory();
    // Repair, ours or a relay's, might bring back what this end delivered before it was restarted.
    const bool takes_repaired = now >= restarted_at + terms.most_delay();
    const bool useful = source ? take_source(entry, *source, content.data, takes_repaired, now)
                               : take_repair(entry, *repair, content.data, now);
    if (const SymbolSet found = useful ? batch.solve() : SymbolSet(); found.any() && takes_repaired)
        for (const uint32_t index : Batch::listed(found)) pass_on(entry, index, true, now);
    memory_ += batch.memory();
    const SymbolSet& announced = entry->second.announced;
    if (batch.known().all() || (announced.any() && (announced & ~batch.known()).none()))
        protect(entry, now);
    while (entries_.size() > kMostBatches) retire_oldest(now);
    return useful ? std::nullopt : std::optional(Cause::kDuplicate);
}

bool Stream::take_source(Entries::iterator entry, const Source& source, View symbol,
                         bool takes_repaired, Instant now) {
    Entry& state = entry->second;
    if (state.batch.known()[source.index]) return false;
    state.batch.add_source(source.index, copy_of(symbol));
    state.closes = std::min(
        state.closes, now + std::min<Seconds>(source.closes_in * 1ms, 2 * terms.most_delay()));
    if (takes_repaired || !source.repaired) pass_on(entry, source.index, source.repaired, now);
    return true;
}

bool Stream::take_repair(Entries::iterator entry, const Repair& repair, View payload, Instant now) {
    Entry& state = entry->second;
    state.announced |= repair.covered;
    state.closes = std::min(state.closes, now);
    return state.batch.add_repair(repair.row, repair.covered, payload);
}

void Stream::pass_on(Entries::iterator entry, uint32_t index, bool repaired, Instant now) {
    Entry& state = entry->second;
    const View symbol = state.batch.symbol(index);
    const Piece piece = read_as<Piece>(symbol).value();
    if (place_ == Place::kLast) return delivery_.take(piece, repaired, terms, now, deliver_);
    state.most_pieces = std::max<uint32_t>(state.most_pieces, piece.count);
    unprotected_.insert(entry->first);
    rate_ = rate_ * std::exp((rate_at_ - now) / kRateTime) + 1s / kRateTime;
    rate_at_ = now;
    source_bytes_ += double(piece.data.size);
    const uint16_t closes_in = in_units((state.closes - now) / 1ms + 1, 1);
    const BatchHeader of{id_, entry->first, state.depth, terms};
    send({of, Source{uint8_t(index), repaired, closes_in}, symbol}, now);
}

// Sends repair for the symbols that have none yet.
void Stream::protect(Entries::iterator entry, Instant now) {
    Entry& state = entry->second;
    const SymbolSet bare = state.batch.known() & ~state.covered;
    const Outlet* const outlet = unprotected_.erase(entry->first) ? outlet_() : nullptr;
    if (!outlet) return;
    memory_ -= state.batch.memory();
    const BatchHeader of{id_, entry->first, state.depth, terms};
    const uint32_t count = repair_for(state, uint32_t(bare.count()), outlet->link(), now);
    // A neighbour that cannot ask for what it lacks is told that no more will come.
    if (count == 0 && !outlet->link().has_reports()) send({of, Repair{0, bare}}, now);
    for (const Bytes& payload :
         count ? state.batch.repair(bare, state.next_row, count) : std::vector<Bytes>())
        send({of, Repair{uint8_t(state.next_row++ % kMostRepairs), bare}, view_into(payload)}, now);
    totals_.batches += state.covered.none();
    state.covered |= bare;
    source_bytes_ *= kRedundancyMemory;
    channel_->bytes_sent *= kRedundancyMemory;
    memory_ += state.batch.memory();
}

bool Stream::is_unanswered(const Link& link, Instant now) const {
    return link.path().silence(now) >= kLongestSilence &&
           (link.has_reports() || channel_->packets_sent >= sent_at_status_ + kPacketsToMissStatus);
}

// Once reports have stopped, the worse of the last estimate and the entry's assumption counts.
Gilbert Stream::model_of(const Link& link, const Gilbert& estimated, Instant now) const {
    const Gilbert assumed = Gilbert::of(terms.loss / 256.0, terms.burst / 8.0);
    if (!link.path().loss().has_evidence()) return assumed;
    return is_unanswered(link, now) && assumed.loss() > estimated.loss() ? assumed : estimated;
}

uint32_t Stream::repair_for(const Entry& entry, uint32_t symbols, const Link& link, Instant now) {
    const Gilbert model = model_of(link, link.path().loss().cautious(), now);
    const uint32_t before = channel_->context.hop;
    uint32_t links = std::max<uint32_t>(terms.links, before + 1);
    if (status_at_ > kLongAgo) links = before + 1 + uint32_t(later_.links.size());
    // A datagram is lost with any of its pieces, and on any of the links.
    const double target = terms.most_lost() / links / entry.most_pieces;
    double unmended = 1;
    // Nobody will ask for a symbol that left before the link was open.
    if (hears_fates(link, now) && link.path().answer_time().known() &&
        channel_->unreported_at < entry.opened_at)
        unmended =
            unmended_share(model, link.path().answer_time(), rate_, terms.most_delay(), links);
    if (model.loss() * unmended <= target) return 0;

    const double spare = kSparePerSecond * std::min(now - repaired_at_, kSpareTime).count();
    repaired_at_ = now;
    const uint32_t most = std::min(symbols + uint32_t(spare), kMostRepairs);
    const RepairPlan plan =
        plan_repair(model, entry.depth, symbols, unmended, kSafety * target, most);
    if (plan.residual <= target) return plan.packets;
    // A late second helping of a few symbols may fall short without making the stream do so.
    if (entry.covered.none()) fell_short_at_ = now;
    return plan.residual > kFutile * model.loss() * unmended ? 0 : plan.packets;
}

void Stream::take_status(const Status& later, Instant now) {
    later_ = later;
    status_at_ = now;
    sent_at_status_ = channel_->packets_sent;
}

void Stream::send(const Content& content, Instant now) {
    if (Outlet* const outlet = outlet_()) outlet->add(channel_, content, now);
}

Status Stream::status(Instant now) const {
    if (place_ == Place::kLast)
        return {{delivery_.misses(terms.most_lost(), now)}, delivery_.outcome(), {}};
    Status status = later_;
    if (now > status_at_ + kTroubleTime)
        status.troubles = {false, later_.troubles.unanswered, false, false,
                           later_.troubles.has_no_exit};
    const Outlet* const outlet = outlet_();
    if (!outlet) return status;
    const Link& link = outlet->link();
    const Gilbert model = model_of(link, link.path().loss().measured(), now);
    const double redundancy = source_bytes_ > 0 ? channel_->bytes_sent / source_bytes_ : 0;
    status.links.insert(
        status.links.begin(),
        {in_units(model.loss(), 65536), in_units(model.burst(), 256), in_units(redundancy, 256)});
    status.links.resize(std::min<size_t>(status.links.size(), kMostLinks));
    status.troubles =
        status.troubles | Troubles{now < fell_short_at_ + kTroubleTime, is_unanswered(link, now),
                                   now < channel_->overloaded_at + kTroubleTime,
                                   link.path().mtu.splits()};
    return status;
}

bool Stream::is_measured(Instant now) const {
    if (place_ == Place::kLast) return true;
    const Outlet* const outlet = outlet_();
    return outlet && outlet->link().path().loss().has_evidence() && status_at_ > kLongAgo &&
           !status(now).troubles.unanswered;
}

void Stream::advance(Instant now) {
    for (auto next = unprotected_.begin(); next != unprotected_.end();)
        if (const auto entry = entries_.find(*next++); deadline(entry->second) <= now)
            protect(entry, now);
    while (!entries_.empty() && entries_.begin()->second.expires <= now) retire_oldest(now);
    delivery_.advance(now, deliver_);
}

Instant Stream::due() const {
    Instant due = delivery_.due();
    for (const uint32_t number : unprotected_) due = std::min(due, deadline(entries_.at(number)));
    return due;
}

void Stream::retire_oldest(Instant now) {
    const auto oldest = entries_.begin();
    protect(oldest, now);
    oldest_open_ = uint64_t(oldest->first) + 1;
    memory_ -= kEntryBytes + oldest->second.batch.memory();
    entries_.erase(oldest);
}

void Stream::shed(Instant now) {
    if (memory_ > delivery_.memory())
        retire_oldest(now);
    else
        delivery_.give_up(now, deliver_);
}

void Stream::start_afresh(uint32_t id, Instant now) {
    while (!entries_.empty()) retire_oldest(now);
    delivery_.give_up(now, deliver_);
    delivery_.restart();
    id_ = id;
    channel_->knows_context = nullptr;
    oldest_open_ = next_batch_ = next_serial_ = turn_ = staggered_ = 0;
    lanes_.assign(1, std::nullopt);
}

}  // namespace batskit::datagrams
