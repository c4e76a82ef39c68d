// The packets of one transfer to its blocks, in order and in bounded memory.
#pragma once

#include <map>
#include <set>

#include "codec/checksum.hpp"
#include "codec/decoder.hpp"
#include "io/intake.hpp"
#include "services/files/rank_tally.hpp"

namespace batskit {

// How many blocks may be under way at once. Sender and receiver both go by this.
inline uint32_t window_for(size_t symbols, size_t payload_size, size_t memory) {
    constexpr size_t kBookkeeping = 512, kMostBlocks = 4096;  // bytes for each symbol, and blocks
    return uint32_t(
        std::clamp<size_t>(memory / (symbols * (payload_size + kBookkeeping)), 2, kMostBlocks));
}

// With the systematic code, it is this many times as large.
constexpr uint32_t kWideWindow = 4;

// A transfer's code. If that is the built-in one, any block may be in the systematic one instead.
struct Codes {
    std::shared_ptr<const Scheme> usual, systematic{};

    // The one that could have made the packet, if any.
    std::shared_ptr<const Scheme> of(const Header& header) const {
        if (usual->made(header)) return usual;
        return systematic && systematic->made(header) ? systematic : nullptr;
    }
};

// A block with this number is no part of the file. It holds the file's label, such as its name.
constexpr uint32_t kLabelBlock = UINT32_MAX, kLongestLabel = 1024;
// An idle sender uses so many of the highest batch numbers to say that it is still there.
constexpr uint32_t kAnnouncements = 1 << 20;

// A label is one packet long, so nearly any packet of its block gives it.
inline std::optional<Bytes> read_label(std::shared_ptr<const Scheme> code, const Packet& packet) {
    if (packet.header.block_length > kLongestLabel || !code->made(packet.header))
        return std::nullopt;
    Decoder decoder(std::move(code), packet.header);
    Bytes label(packet.header.block_length);
    if (decoder.add(packet) != Verdict::kSolved || !decoder.read(label.data()).intact)
        return std::nullopt;
    return label;
}

class Assembly {
  public:
    enum class Fate { kTaken, kEarly, kOtherTransfer, kOtherCode };

    // It follows the transfer of its first packet. The blocks before `base` are not wanted.
    Assembly(Codes codes, size_t memory, uint32_t base)
        : tally(codes.usual->batch_size), codes_(std::move(codes)), memory_(memory), base_(base) {}
    Assembly(const Assembly&) = delete;

    // An early packet is too far ahead to have room, and is the caller's to keep or drop.
    Fate add(const Packet& packet, Intake& intake) {
        const Header& header = packet.header;
        const std::shared_ptr<const Scheme> code = codes_.of(header);
        if (!code || transfer.value_or(header.transfer) != header.transfer) {
            intake.drop(Cause::kForeign);
            return code ? Fate::kOtherTransfer : Fate::kOtherCode;
        }
        transfer = header.transfer;
        latest_rank = header.batch_size;
        if (header.block == kLabelBlock) {
            const std::optional<Bytes> label = read_label(code, packet);
            if (label && labels.size() < kMostLabels &&
                !std::count(labels.begin(), labels.end(), *label))
                labels.push_back(*label);
            return Fate::kTaken;
        }
        const bool is_announcement = header.batch > UINT32_MAX - kAnnouncements;
        auto found = decoders_.find(header.block);
        // A block that the sender has read anew may have changed its code.
        if (found != decoders_.end() && found->second.header().code != header.code &&
            !whole_.count(header.block) && !is_announcement)
            decoders_.erase(std::exchange(found, decoders_.end()));
        if (found == decoders_.end() && !done_ && header.block >= base_) {
            const size_t symbols = codes_.usual->checks.length();
            window_ = std::min(window_, window_for(symbols, header.payload_size, memory_));
            if (header.block - base_ >= window()) return Fate::kEarly;
            found = decoders_.try_emplace(header.block, code, header).first;
        }
        // An announcement that is of no use must not pass for progress.
        const bool is_idle = found == decoders_.end() && is_announcement;
        const uint32_t rank = is_idle ? 0 : tally.add(packet);
        if (found != decoders_.end()) latest_rank = rank;
        const Verdict verdict =
            found == decoders_.end() ? Verdict::kLate : found->second.add(packet);
        if (verdict == Verdict::kUseful || verdict == Verdict::kSolved)
            useful_bytes += header.payload_size;
        switch (verdict) {
            case Verdict::kRedundant:
                intake.drop(Cause::kDuplicate);
                break;
            case Verdict::kLate:
                intake.drop(Cause::kLate);
                break;
            case Verdict::kOtherBlock:
                intake.drop(Cause::kForeign);
                break;
            case Verdict::kSolved:
                check(found);
                break;
            case Verdict::kUseful:
                break;
        }
        return Fate::kTaken;
    }

    // The decoder of block `base()`, if that is whole.
    Decoder* next_whole() {
        Decoder* const next = decoder(base_);
        return !done_ && next && whole_.count(base_) ? next : nullptr;
    }

    // For a caller that takes the blocks in any order, and then `advance`s past the whole ones.
    Decoder* take_any_whole() {
        if (untaken_.empty()) return nullptr;
        return decoder(untaken_.extract(untaken_.begin()).value());
    }

    void advance() {
        untaken_.erase(base_);
        done_ = decoders_.at(base_).header().digest.has_value();
        decoders_.erase(base_);
        whole_.erase(base_++);
    }

    // From `base()` on: the fewest packets that each block needs, or none if it has had none.
    std::vector<std::optional<uint32_t>> shortfalls(uint32_t most) const {
        std::vector<std::optional<uint32_t>> found;
        for (const auto& [block, decoder] : decoders_) {
            if (block - base_ >= most) break;
            found.resize(block - base_);
            found.push_back(whole_.count(block) ? 0 : std::max(decoder.shortfall(), 1u));
        }
        return found;
    }

    Decoder* decoder(uint32_t block) {
        const auto found = decoders_.find(block);
        return found == decoders_.end() ? nullptr : &found->second;
    }

    uint32_t base() const { return base_; }
    uint32_t window() const {
        const bool is_wide = sender_is_current && codes_.systematic && window_ < UINT32_MAX;
        return is_wide ? kWideWindow * window_ : window_;
    }
    bool done() const { return done_; }
    bool next_is_spoiled() const { return spoiled_.count(base_); }

    RankTally tally;
    uint64_t useful_bytes = 0;  // of the packets that brought a block nearer
    std::optional<uint64_t> transfer;
    std::vector<Bytes> labels;  // each one-way delivery of the same content has its own
    // For the caller to set: the sender reads an acknowledgement's flags, and one of those.
    bool sender_is_current = false, is_occupied = false;
    uint32_t latest_rank = 0;  // of the last packet's batch; full, if no more of it is of use

  private:
    static constexpr size_t kMostLabels = 256;

    // A block that fails its checksum starts again, since later packets may still make it.
    void check(std::map<uint32_t, Decoder>::iterator solved) {
        const uint32_t block = solved->first;
        if (solved->second.intact()) {
            whole_.insert(block);
            untaken_.insert(block);
            spoiled_.erase(block);
        } else {
            decoders_.erase(solved);
            spoiled_.insert(block);
        }
    }

    Codes codes_;
    size_t memory_;
    uint32_t base_, window_ = UINT32_MAX;
    bool done_ = false;
    std::map<uint32_t, Decoder> decoders_;
    std::set<uint32_t> whole_, untaken_, spoiled_;
};

}  // namespace batskit
