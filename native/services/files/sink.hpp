// A receiver's end of its links. The caller says which transfers to take, and writes their blocks.
#pragma once

#include "services/files/assembly.hpp"
#include "services/files/inlets.hpp"
#include "services/service.hpp"

namespace batskit::files {

class Sink {
  public:
    enum class Manner {
        kOnce,
        kRepeatedly,  // the same content is new again if it comes one way with another label
        kEndlessly,   // it may rest for long, so it is acknowledged only as its packets come
    };

    struct Transfer {
        std::shared_ptr<Assembly> assembly;  // none, if it is refused or over
        Status status = Status::kReceiving;
        std::map<uint32_t, Bytes> early;  // packets end to end, by block, for the caller to keep
        Instant heard_at;
        bool sender_listens = false, sender_has_left = false;
        bool is_steered = false;  // which only a sender on a link with reports can say

        Manner manner = Manner::kOnce;
        Upstream upstream;
        uint32_t latest_block = 0, latest_batch = 0;
        std::optional<uint32_t> label_check;
        Instant news_at;  // of the latest packet that did not only repeat the label
        std::map<std::pair<uint32_t, uint32_t>, uint32_t> early_ranks;  // by block and batch
        Instant acknowledged_at = kLongAgo, acknowledge_at = kNever, refused_until = kNever;
    };

    Sink(Site& site, Inlets& inlets)
        : intake_(site.intake), inlets_(inlets), id_(uint32_t(site.draw()) | 1) {}
    Sink(const Sink&) = delete;

    // A packet of each transfer that is new here. Its packets wait until the caller has decided.
    std::vector<Packet> newcomers() const;
    void accept(uint64_t transfer, std::shared_ptr<Assembly> assembly, Manner manner, Instant now);
    // A refusal is given for a moment, after which the transfer is new again.
    void refuse(uint64_t transfer, Status status, Instant now);
    // Its late packets get this answer, until it has long been silent.
    void conclude(uint64_t transfer, Status status, Instant now);
    void drop(uint64_t transfer) { transfers_.erase(transfer); }
    Transfer& at(uint64_t transfer);

    bool knows(uint64_t transfer) const { return transfers_.count(transfer); }
    const Upstream* upstream_of(uint64_t transfer) const {
        return knows(transfer) ? &transfers_.at(transfer).upstream : nullptr;
    }
    // The ids of the codes that it takes, each under a service's name or none. It is also given
    // what has nowhere else to go, and the caller refuses that.
    std::vector<uint32_t> codes;

    void take_packet(const Arrival& arrival, Instant now);
    void take_ping(const Ping& ping, Instant now);
    void advance(Instant now);
    Instant due() const;
    void forget(Link& link);

  private:
    struct Held {
        Arrival arrival;
        Storage storage;
    };

    Transfer& add(uint64_t transfer);
    void assemble(const Arrival& arrival, Transfer* transfer, Instant now);
    void send_acknowledgement(uint64_t name, Transfer& transfer, Instant now);

    Intake& intake_;
    Inlets& inlets_;
    const uint32_t id_;
    uint32_t acknowledgements_ = 0;
    std::map<uint64_t, Transfer> transfers_;
    std::deque<Held> undecided_;
};

}  // namespace batskit::files
