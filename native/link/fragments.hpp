// Content that is too long for a link: how long that is, and its fragments at the far end.
#pragma once

#include <array>
#include <map>
#include <optional>

#include "link/frames.hpp"

namespace batskit {

// The longest IP packet that a link carries. Some drop long packets without a word, so as in
// RFC 8899 it goes by what arrives.
class PathMtu {
  public:
    static constexpr size_t kSmallest = 200;

    void set_local_limit(size_t bytes) {
        if (bytes != limit_) limit_ = current_ = std::max(bytes, kSmallest);
    }

    size_t bytes() const { return current_; }
    bool is_reduced() const { return current_ < limit_; }
    bool splits() const { return is_reduced() || frames_since_split_ < kSplitsPerProbe; }
    void note_whole() { frames_since_split_ += frames_since_split_ < kSplitsPerProbe; }

    // While long packets are in doubt, short ones between them settle the matter soon.
    void note_sent(size_t packet_bytes) {
        const size_t kind = kind_of(packet_bytes);
        doubted_in_a_row_ = evidence_[kind].doubts > 0 ? doubted_in_a_row_ + 1 : 0;
    }
    bool wants_a_short_packet() const { return doubted_in_a_row_ >= kLossesToDoubt; }

    // Returns whether the link is now believed to drop packets that it was sent so far.
    bool note_fate(size_t packet_bytes, bool arrived) {
        const size_t kind = kind_of(packet_bytes);
        if (arrived) {
            if (packet_bytes > current_) current_ = step_above();
            for (size_t other = 0; other < evidence_.size(); ++other) {
                if (other <= kind) evidence_[other] = {};
                evidence_[other].shorter_arrived = other > kind;
            }
            return false;
        }
        // A short frame that gets through between two long ones that do not rules out an outage.
        Evidence& evidence = evidence_[kind];
        if (kind == 0 || packet_bytes > current_ || ++evidence.losses < kLossesToDoubt ||
            !std::exchange(evidence.shorter_arrived, false) || ++evidence.doubts < kDoubtsToBelieve)
            return false;
        current_ = kSteps[kind - 1];
        evidence = {};
        return true;
    }

    // Returns the size of a probe, if it is time to try longer packets again.
    std::optional<size_t> note_split() {
        frames_since_split_ = 0;
        if (!is_reduced() || ++splits_ % kSplitsPerProbe) return std::nullopt;
        return step_above();
    }

  private:
    // Those of narrow radios, and then of IPv4, IPv6 and Ethernet.
    static constexpr std::array<size_t, 5> kSteps{kSmallest, 256, 576, 1280, 1500};
    static constexpr uint32_t kLossesToDoubt = 4, kDoubtsToBelieve = 3, kSplitsPerProbe = 128;

    // Against the packets of one step's lengths, since one of them last arrived.
    struct Evidence {
        uint32_t losses = 0, doubts = 0;
        bool shorter_arrived = false;
    };

    static size_t kind_of(size_t bytes) {
        return size_t(std::lower_bound(kSteps.begin(), kSteps.end(), bytes) - kSteps.begin());
    }

    size_t step_above() const {
        for (const size_t step : kSteps)
            if (step > current_) return std::min(step, limit_);
        return limit_;
    }

    size_t limit_ = 1500, current_ = 1500;
    std::array<Evidence, kSteps.size() + 1> evidence_;
    uint32_t splits_ = 0, frames_since_split_ = kSplitsPerProbe, doubted_in_a_row_ = 0;
};

// The fragments of one whole have consecutive numbers.
struct Fragment {
    static constexpr size_t kHeaderBytes = 3;

    Kind kind;
    uint8_t index, count;
    View part{};

    template <class Io>
    void fields(Io& io) {
        io.field(kind);
        io.field(index);
        io.field(count);
        io.remainder(part);
    }
};

// How a whole is cut. No MTU keeps its parts from being few enough to count in a byte.
struct Cut {
    size_t size, count;

    Cut(size_t size, size_t most)
        : size(size), count(std::min<size_t>((size + most - 1) / most, UINT8_MAX)) {}

    View part(const Bytes& whole, size_t index) const {
        const size_t first = size * index / count, end = size * (index + 1) / count;
        return {whole.data() + first, end - first};
    }
};

class Reassembly {
  public:
    // Returns the whole, once this fragment completes it.
    std::optional<Bytes> add(uint64_t number, const Fragment& fragment) {
        if (fragment.index >= fragment.count || fragment.index > number) return std::nullopt;
        if (parts_.try_emplace(number, copy_of(fragment.part)).second)
            bytes_ += fragment.part.size + kBookkeeping;
        const uint64_t first = number - fragment.index;
        const auto begin = parts_.lower_bound(first),
                   end = parts_.lower_bound(first + fragment.count);
        std::optional<Bytes> whole;
        if (std::distance(begin, end) == fragment.count) {
            whole.emplace();
            for (auto one = begin; one != end; one = erase(one))
                whole->insert(whole->end(), one->second.begin(), one->second.end());
        }
        while (bytes_ > kMemory) erase(parts_.begin());
        return whole;
    }

  private:
    using Parts = std::map<uint64_t, Bytes>;

    static constexpr size_t kMemory = 16 * kLargestDatagram, kBookkeeping = 64;

    Parts::iterator erase(Parts::iterator part) {
        bytes_ -= part->second.size() + kBookkeeping;
        return parts_.erase(part);
    }

    Parts parts_;
    size_t bytes_ = 0;
};

}  // namespace batskit
