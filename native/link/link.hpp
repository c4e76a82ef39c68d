// One end of a link, which is a conversation between two neighbours. It has no socket and no clock.
//
// The upstream end calls, and the downstream end answers with the link's id. After that both may
// send numbered frames, and each reports on the other's. Files and tunnels are the services that
// fill the frames. Until a call is answered, they send the plain datagrams of earlier releases.
#pragma once

#include "link/estimates.hpp"
#include "link/fragments.hpp"
#include "link/group.hpp"
#include "link/pacer.hpp"
#include "link/reporter.hpp"
#include "link/sent_frames.hpp"
#include "random.hpp"

namespace batskit {

// A moment on the steady clock in seconds, and on the wall clock in milliseconds since 1970.
struct Time {
    double now;
    uint64_t stamp;
};

// One of the caller's sockets, and a peer's address there.
struct Route {
    uint32_t socket = 0;
    Address address;

    bool operator==(const Route& other) const {
        return socket == other.socket && address == other.address;
    }
};

struct LinkOptions {
    bool keyed = false;
    double cap = kNever;  // bytes a second
    size_t mtu = 1500;
};

class Link;

// What a link tells those that use it.
class LinkEvents {
  public:
    virtual void take_content(Link& link, Kind kind, View content, uint64_t number, Time time) = 0;
    virtual void take_note(Link&, char /*letter*/, View /*note*/, Time) {}
    virtual void write_notes(Link& link, Notes& notes, Time time) = 0;
    virtual void settle(Link&, Kind, uint64_t /*tag*/, bool /*arrived*/, Time) {}
    // The neighbour may have lost all that it held, or may be another one.
    virtual void restart(Link&) {}

  protected:
    ~LinkEvents() = default;
};

class Link {
  public:
    enum class State {
        kCalling,     // an answer may yet come
        kUnanswered,  // the link is one-way, or the neighbour is of an earlier release
        kOpen,
    };

    // The upstream end. It calls once it is given a route, and has something to send.
    Link(LinkEvents& events, const LinkOptions& options, uint64_t seed);
    // The downstream end. Without an `id`, it is that of a neighbour who sends plain datagrams.
    Link(LinkEvents& events, const LinkOptions& options, uint64_t seed, const Route& route,
         std::optional<uint64_t> id, double now);
    Link(const Link&) = delete;

    // The user has named this address, so it needs no challenge.
    void set_route(const Route& route, size_t mtu, bool is_group);
    // The system says that nothing listens there, which is no reason to think the link one-way.
    void note_refusal(double now) { calling_since_ = now; }

    // Returns false for a frame that came before, or is not of this link.
    bool take(const Frame& frame, size_t bytes, const Route& from, Time time);
    void note_plain(size_t bytes, double now);
    // The neighbour has shown that it hears what is sent to its address.
    void trust_route() { trusted_ = route_; }

    // Sends the hellos, probes and reports that are due.
    void advance(Time time);
    double due() const;
    // A frame that asks for an answer, to try another address with.
    void write_hello(Outbox& to, double now) const;

    // For the services
    void want_answer(double now);
    void want_report() { reporter_.want_report(); }
    void note_idle(double now);
    // When the pacer and the window next let a frame go; never, until a report opens the window.
    // Without reports, a batch serves as a probe.
    double ready_at(double spare_frames = 0) const;
    double paced_at() const;    // the same, without the window
    double allowed_at() const;  // the same, with only the user's cap and an unproven address
    void send(Kind kind, uint64_t tag, View header, View body, double now);
    void send_plain(View datagram, double now);
    // A plain datagram that the controller counts, until `settle_plain` is given its number.
    uint64_t send_counted(View datagram, bool opens_batch, double now);
    // All up to `last` have left the link, and `arrived` more have arrived. `first` has.
    void settle_plain(uint64_t first, uint64_t last, uint64_t arrived, Time time);
    void note_loss(const LossCounts& fresh) { loss_.add(fresh); }

    State state() const { return state_; }
    bool is_open() const { return state_ == State::kOpen; }
    bool is_group() const { return id_ & kGroupBit; }
    bool is_trusted() const { return trusted_ == route_; }
    // For how long an answer has been awaited in vain, beyond the time that it usually takes.
    double silence(double now) const;
    double heard_at() const { return heard_at_; }
    uint64_t id() const { return id_; }
    const Route& route() const { return route_; }
    const Address& speaker() const { return speaker_; }  // of the latest report
    const Controller& controller() const { return controller_; }
    double rate() const { return std::min(controller_.rate(), options_.cap); }
    double pace() const { return std::min(controller_.pace(), options_.cap); }
    const LossEstimate& loss() const { return loss_; }
    const RoundTrip& round_trip() const { return round_trip_; }
    const RoundTrip& answer_time() const { return answer_time_; }  // with the reports' own delay
    double peer_round_trip() const { return seconds_of(peer_round_trip_); }
    const PathMtu& mtu() const { return mtu_; }
    Reporter& reporter() { return reporter_; }

    const bool calls;          // it is the upstream end
    uint64_t hello = 0;        // the nonce of the call that made it
    double poll_gap = kNever;  // seconds between probes, while a service waits for notes
    Outbox outbox;             // for the caller to send to the route

  private:
    bool take_numbered(const Frame& frame, size_t bytes, const Route& from, Time time);
    bool take_report(const Frame& frame, size_t bytes, const Route& from, Time time);
    void take_fates(const Report& report, Time time);
    void count(const SentFrame& frame, Fate fate);
    void settle(const SentFrame& frame, Fate fate, Time time);
    void hear(size_t bytes, const Route* from, double now);
    void guess_round_trip(double seconds);
    void begin(State state, Time time);
    void call(double now);
    void report(Time time);
    void send_frame(Kind kind, View header, View body, SentFrame record, double now);
    void send_probe(size_t datagram_bytes, double now);
    void send_control(Kind kind, uint64_t link, View content);
    void spend(size_t bytes, double now);
    size_t ip_bytes(size_t datagram) const;
    double probe_at() const;
    double patience_ends() const;

    LinkEvents& events_;
    const LinkOptions options_;
    Random random_;
    State state_;
    uint64_t id_ = 0;
    double heard_at_ = -kNever;

    // The address
    Route route_;
    std::optional<Route> trusted_;
    double credit_ = 0;  // bytes that may go to an address that is not trusted
    uint64_t challenge_ = 0;
    double challenge_at_ = kNever;

    // The call
    double calling_since_ = kNever, first_call_at_ = kNever, call_at_ = kNever,
           wanted_at_ = -kNever;
    std::optional<Group> group_;

    // Sending
    SentFrames sent_;
    Controller controller_;
    Pacer pacer_, cap_;
    PathMtu mtu_;
    RoundTrip round_trip_, answer_time_;
    LossEstimate loss_;
    LossCounts fresh_losses_;
    uint64_t last_report_ = 0, reported_end_ = 0, plain_arrivals_ = 0, lost_in_a_row_ = 0;
    double sent_at_ = 0, awaited_since_ = kNever;
    uint32_t probes_ = 0;
    bool part_was_lost_ = false;
    uint8_t round_trip_code_ = 0;
    Address speaker_;

    // Receiving
    Reporter reporter_;
    Reassembly fragments_;
    uint32_t member_;
    uint8_t peer_round_trip_ = 0;
    size_t longest_heard_ = 0;
};

}  // namespace batskit
