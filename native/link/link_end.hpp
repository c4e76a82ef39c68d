// One end of a link, and the choice of its carrier. It has no socket and no clock.
//
// The upstream end calls, and the downstream end answers with the link's id. After that both may
// send numbered frames, and each reports on the other's. A group is called in the same way, but its
// members only report. While nobody has answered, all goes by the one-way carrier. Two ends that
// both read short frames say so in the call, and their link is then lean.
#pragma once

#include "io/chance.hpp"
#include "link/framers.hpp"
#include "link/group.hpp"

namespace batskit {

class LinkEnd;

// Writes parcels and notes as datagrams that need no answer to a call.
class OneWayCarrier {
  public:
    virtual size_t carry(LinkEnd& link, const Parcel& parcel, Instant now) = 0;
    virtual void carry(LinkEnd& link, Note note, Instant now) = 0;

  protected:
    ~OneWayCarrier() = default;
};

// What all the links of a node share.
struct LinkSetting {
    LinkEvents& events;
    OneWayCarrier& one_way;
    const Chance& draw;
    LinkOptions options{};
    Cargoes cargoes{};
};

class LinkEnd final : public Link {
  public:
    // The upstream end. If it `calls`, it does so once it has a peer and something to send.
    LinkEnd(const LinkSetting& setting, bool calls);
    // The downstream end. Without an `id`, it is that of a neighbour who has not called.
    LinkEnd(const LinkSetting& setting, const Peer& peer, std::optional<uint64_t> id, Instant now);

    size_t send(const Parcel& parcel, Instant now) override;
    void post(Note note, uint64_t subject, Instant now) override;
    void signal(Note note, Instant now) override;
    void want_answer(Instant now) override;
    Feedback feedback() const override;
    bool is_lean() const override { return short_.has_value(); }
    bool carries(bool is_one_way) const override;
    const Path& path() const override { return path_; }
    size_t note_room() const override { return room_in_report() / 2; }
    uint64_t first_unreported() const override { return reporter_.floor(); }

    // The user has named this address, so it needs no challenge.
    void set_peer(const Peer& peer, size_t mtu, bool is_group);
    // The system says that nothing listens there, which is no reason to think the link one-way.
    void note_refusal(Instant now) { calling_since_ = now; }
    // Returns false for a frame that came before, or is not of this link.
    bool take(const Frame& frame, size_t bytes, const Peer& from, Instant now);
    // A short frame must show its link first, which gives it its whole number.
    bool recognises(ShortFrame& frame) const;
    bool take(const ShortFrame& frame, size_t bytes, const Peer& from, Instant now);
    // At the downstream end: the caller has this MTU, and reads short frames.
    void become_lean(size_t mtu);
    // Sends the hellos, probes and reports that are due.
    void advance(Instant now);
    Instant due() const;
    // What would draw an answer from the neighbour, to try another address with.
    Outbox greeting(Instant now);

    // For the one-way carrier
    void hear_one_way(size_t bytes, const Peer& from, Instant now);
    // One that `is_counted` takes a number of the path's, and waits there for its fate.
    void send_one_way(View datagram, Instant now, bool is_counted = false, bool is_probe = false);
    Path& path() { return path_; }

    uint64_t id() const { return id_; }
    bool is_group() const { return id_ & kGroupBit; }
    ReplayWindow& arrivals() { return reporter_.window; }
    const ReplayWindow& arrivals() const { return reporter_.window; }

    uint64_t nonce = 0;  // of the call that made it
    Outbox hellos;       // for the caller to send to the peer, beside the path's

  private:
    enum class State { kCalling, kUnanswered, kOpen };

    LinkEnd(const LinkSetting& setting, bool leads_on, State state);

    void take_group_hello(View content, Instant now);
    bool take_welcome(const Frame& frame, size_t bytes, const Peer& from, Instant now);
    bool take_numbered(const Frame& frame, size_t bytes, const Peer& from, Instant now);
    bool take_short_report(View content, size_t bytes, const Peer& from, Instant now);
    bool take_report(const Report& report, size_t bytes, const Peer& from, Instant now);
    void hear(size_t bytes, const Peer* from, Instant now);
    void begin(State state, Instant now);
    void call(Instant now);
    void write_hello(Outbox& to, Instant now) const;
    Instant patience_ends() const;
    Instant overdue_at() const;
    void report(Instant now);
    Bytes write_report(size_t room, size_t overhead, Instant now);
    size_t room_in_report() const;
    void send_control(Kind kind, View content);

    const LinkSetting& setting_;
    State state_;
    bool calls_ = false;
    uint64_t id_ = 0;
    Path path_;
    std::optional<Outbox::Departure> latest_one_way_;

    uint64_t challenge_ = 0;
    Instant challenge_at_ = kNever;
    Instant calling_since_ = kNever, first_call_at_ = kNever, call_at_ = kNever;
    Instant wanted_at_ = kLongAgo, asked_again_at_ = kLongAgo;
    std::optional<Group> group_;
    uint64_t last_report_ = 0;

    Reporter reporter_;
    LongFramer long_;
    std::optional<ShortFramer> short_;
    uint32_t member_ = 0;
    size_t longest_heard_ = 0;
};

}  // namespace batskit
