// A tunnel's entry, relay or exit, with all its sessions. It has no socket and no clock.
#pragma once

#include <list>
#include <string>

#include "link/node.hpp"
#include "tunnel/plain.hpp"
#include "tunnel/stream.hpp"

namespace batskit::tunnel {

enum class Role { kEntry, kRelay, kExit };

class Sessions final : public Service {
  public:
    static constexpr size_t kMostSessions = 64, kMostClients = 512, kMemory = 64 << 20;
    static constexpr size_t kSmallestPiece = 258;  // 255 of them hold the largest datagram

    // `piece_bytes` is the most of an application's datagram that one packet holds. The `terms`
    // are the entry's.
    Sessions(Node& node, Role role, size_t piece_bytes, const Terms& terms, Time time);
    Sessions(const Sessions&) = delete;

    // At the entry `where` goes before each sender's address; at the exit it names the flow.
    void take_datagrams(const Inbox& inbox, const std::string& where, double now);

    Kind kind() const override { return Kind::kLive; }
    bool reads_plain(uint8_t letter) const override { return is_plain_letter(letter); }
    void take_plain(View datagram, const FindLink& find_link, Time time) override;
    void take_content(Link& link, Kind kind, View content, uint64_t number, Time time) override;
    void take_note(Link& link, char letter, View note, Time time) override;
    void write_notes(Link& link, Notes& notes, Time time) override;
    void settle(Link& link, Kind kind, uint64_t tag, bool arrived, Time time) override;
    void restart(Link& link) override;
    void forget(Link& link) override;
    void advance(Time time) override;
    bool has_waiting(const Link& link) const override;
    double due() const override;

    struct StreamStatus {
        Status status;
        bool is_measured;  // from current reports, and not from the flags
        uint64_t taken;    // datagrams, from an application
    };
    struct SessionStatus {
        uint32_t session;
        double silence;  // seconds since its data last came
        Terms terms;
        StreamStatus sent, received;
    };
    std::vector<SessionStatus> status(double now) const;
    size_t memory() const;
    uint64_t packets_sent() const;
    uint64_t batches_sent() const;

    // For the caller to take: at the entry by a client's address, and at the exit by its flow.
    std::map<std::string, Outbox> deliveries;
    uint64_t stale = 0;  // plain datagrams that were refused for their time stamps

  private:
    // A stream, with what this node keeps of the links before and after it.
    struct Direction {
        Stream stream;
        PlainArrivals arrivals;
        PlainReports reports{};
        Link* from = nullptr;
        uint64_t context_number = 0;  // of the latest frame from there that had the context
        double framed_at = -kNever;   // when a frame last came
        double status_at = kNever;
        bool has_status = false;  // for the next report
    };
    struct Session {
        uint32_t id;
        double heard_at;
        uint64_t last_stamp = 0, not_before = 0;  // of the stamps that it took, and that it takes
        std::optional<Direction> forward, returning;

        // The stream that arrives by a link.
        Direction& coming_by(const Link& link) { return link.calls ? *returning : *forward; }
        Direction& leaving_by(const Link& link) { return link.calls ? *forward : *returning; }
    };
    struct Client {
        uint32_t flow;
        uint64_t last_use;  // in either direction, by the count of all uses
    };

    Session* find_session(uint32_t id);
    Session& open_session(uint32_t id, Time time);
    void close_session(std::list<Session>::iterator session);
    std::optional<Cause> take_message(const Message& message, Link& link, Time time);
    bool is_timely(const PlainHeader& header, const Session* session, Time time);
    std::optional<Cause> take_data(Session& session, Direction& direction,
                                   const std::variant<Source, Repair>& body, double now);
    void send_status(Session& session, Direction& direction, Time time);
    Outlet* outlet_for(Link* link);
    Link* best_next_hop() const;
    uint32_t flow_of(const std::string& client);
    bool deliver(const Session& session, uint32_t flow, View datagram);
    void keep_within_memory(double now);

    Node& node_;
    const Role role_;
    const size_t piece_bytes_;
    const double started_;
    double now_;
    uint64_t forgotten_stamp_ = 0;  // the latest of the sessions that were closed
    std::list<Session> sessions_;
    std::map<const Link*, Outlet> outlets_;
    uint64_t closed_packets_ = 0, closed_batches_ = 0;

    // At the entry
    std::map<std::string, Client> clients_;      // by route and address
    std::map<uint32_t, std::string> addresses_;  // by flow
    uint32_t next_flow_ = 0;
    uint64_t uses_ = 0;
    double keep_alive_at_ = kNever;
};

}  // namespace batskit::tunnel
