// A receiver's end of its links. The caller says which transfers to take, and writes their blocks.
#pragma once

#include "files/assembly.hpp"
#include "files/inlets.hpp"

namespace batskit::files {

class Sink final : public Inlets {
  public:
    struct Transfer {
        std::shared_ptr<Assembly> assembly;  // none, if it is refused or over
        Status status = Status::kReceiving;
        std::map<uint32_t, Bytes> early;  // packets end to end, by block, for the caller to keep
        double heard_at = 0;
        bool sender_listens = false, sender_has_left = false;

        Upstream upstream;
        uint32_t latest_block = 0, latest_batch = 0;
        std::optional<uint32_t> label_check;
        std::map<std::pair<uint32_t, uint32_t>, uint32_t> early_ranks;  // by block and batch
        double acknowledged_at = -kNever, acknowledge_at = kNever, expires = kNever;
    };

    // One that `takes_repeats` receives the same content again, if it comes with another label.
    Sink(Node& node, bool takes_repeats)
        : Inlets(node), takes_repeats_(takes_repeats), id_(uint32_t(node.fresh_seed()) | 1) {}

    Sink(const Sink&) = delete;

    // A packet of each transfer that is new here. The caller takes or refuses it before `advance`.
    std::vector<Packet> newcomers() const;
    void accept(uint64_t transfer, std::shared_ptr<Assembly> assembly, double now);
    // A refusal is given for a moment, after which the transfer is new again.
    void refuse(uint64_t transfer, Status status, double now);
    void conclude(uint64_t transfer, Status status, double now);
    void drop(uint64_t transfer) { transfers_.erase(transfer); }
    bool knows(uint64_t transfer) const { return transfers_.count(transfer); }
    Transfer& at(uint64_t transfer);

    void advance(Time time) override;
    double due() const override;
    void forget(Link& link) override;

  private:
    struct Held {
        Arrival arrival;
        Storage storage;
    };

    void take_packet(const Arrival& arrival, double now) override;
    void take_ping(const Ping& ping, Link& link, double now) override;
    uint16_t room_for(const Link&) const override { return UINT16_MAX; }
    void assemble(const Arrival& arrival, Transfer* transfer, double now);
    void send_acknowledgement(uint64_t name, Transfer& transfer, double now);

    const bool takes_repeats_;
    const uint32_t id_;
    uint32_t acknowledgements_ = 0;
    std::map<uint64_t, Transfer> transfers_;
    std::vector<Held> undecided_;
};

}  // namespace batskit::files
