// The door that every arriving packet passes: loss on purpose, and the count of all that is
// dropped.
#pragma once

#include <array>
#include <string>

#include "codec/packet.hpp"
#include "io/datagrams.hpp"
#include "random.hpp"

namespace batskit {

// Plays a lossy link: Gilbert's, of which independent loss is a case, or a recorded one.
class LossyLink {
  public:
    // The chances that a packet is lost, as shares of 2^64.
    struct Chances {
        uint64_t at_first = 0, after_delivery = 0, after_loss = 0;
    };

    LossyLink() = default;
    // `record` has a byte for each packet, 1 if it is lost. If it is empty, the chances rule.
    LossyLink(uint64_t key, Chances chances, std::string record)
        : key_(key), chances_(chances), next_chance_(chances.at_first), record_(std::move(record)) {
    }

    // The draw depends on the packet too, or hops that share a seed would drop alike.
    bool loses(uint64_t checksum) {
        const uint64_t draw = derive(key_ ^ checksum, ++packets_);
        if (!record_.empty()) {
            if (packets_ == 1) first_place_ = draw % record_.size();
            return record_[(first_place_ + packets_) % record_.size()];
        }
        const bool lost = draw < next_chance_;
        next_chance_ = lost ? chances_.after_loss : chances_.after_delivery;
        return lost;
    }

  private:
    uint64_t key_ = 0;
    Chances chances_;
    uint64_t next_chance_ = 0, packets_ = 0, first_place_ = 0;
    std::string record_;
};

// Why a packet was dropped. docs/formats.md explains each.
enum class Cause {
    kLost,
    kTruncated,
    kCorrupt,
    kNewer,
    kUnauthenticated,
    kForeign,
    kDuplicate,
    kLate,
    kEarly
};
constexpr std::array kCauseNames{"lost",    "truncated", "corrupt", "newer", "unauthenticated",
                                 "foreign", "duplicate", "late",    "early"};

class Intake {
  public:
    uint64_t received = 0, admitted = 0;
    std::array<uint64_t, kCauseNames.size()> dropped{};
    LossyLink played;

    void drop(Cause cause, uint64_t count = 1) { dropped[size_t(cause)] += count; }
    // For what arrived, but is no sound packet.
    void refuse(Cause cause, uint64_t count = 1) {
        received += count;
        drop(cause, count);
    }
    void refuse(Flaw flaw) {
        refuse(flaw == Flaw::kTruncated ? Cause::kTruncated
               : flaw == Flaw::kNewer   ? Cause::kNewer
               : flaw == Flaw::kForeign ? Cause::kForeign
                                        : Cause::kCorrupt);
    }

    // Whether the loss on purpose spares a sound packet.
    bool admit(uint32_t checksum) {
        ++received;
        const bool lost = played.loses(checksum);
        drop(Cause::kLost, lost);
        admitted += !lost;
        return !lost;
    }
};

}  // namespace batskit
