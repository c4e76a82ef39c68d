// The service of datagrams: the tunnels that begin at this node, end at it, or pass through it.
#pragma once

#include <list>

#include "route/one_route.hpp"
#include "route/upstream.hpp"
#include "services/datagrams/clients.hpp"
#include "services/datagrams/stream.hpp"
#include "services/service.hpp"

namespace batskit::datagrams {

// Where a tunnel meets an application.
struct End {
    bool is_exit;
    uint32_t service;    // the tag of its name, or 0 if it has none
    size_t piece_bytes;  // the most of an application's datagram that one packet holds
    Instant started;
    size_t one_way_piece_bytes = piece_bytes;  // the same, while the link has no reports
    Clients clients{};
    // For the caller to take: at an entry by a client's address, and at an exit by its flow.
    std::map<std::string, Outbox> deliveries{};
};

class Sessions final : public Service {
  public:
    static constexpr size_t kMostSessions = 64, kMemory = 64 << 20;

    explicit Sessions(Site& site) : site_(site) {}
    Sessions(const Sessions&) = delete;

    // An entry has the `terms` that it asks of every node, and an exit has none.
    std::shared_ptr<End> add_end(uint32_t service, size_t piece_bytes, std::optional<Terms> terms,
                                 Instant now);
    void remove_end(const End& end);
    // At an entry `where` goes before each sender's address; at an exit it names the flow.
    void take_datagrams(End& end, const Inbox& inbox, const std::string& where, Instant now);

    const Cargo& cargo() const override { return kCargo; }
    void take_parcel(Link& link, Kind, View content, uint64_t number, Instant now) override;
    void take_note(Link& link, Note note, Instant now) override;
    void settle(Link& link, Kind, uint64_t tag, bool arrived, Instant now) override;
    void restart(Link& link) override;
    void forget(Link& link) override;
    void advance(Instant now) override;
    bool has_waiting(const Link& link) const override;
    Instant due() const override;

    struct StreamStatus {
        Status status;
        bool is_measured;  // from current reports, and not from the flags
        uint64_t taken;    // datagrams, from an application
    };
    struct SessionStatus {
        uint32_t session;
        Seconds silence;  // since its data last came
        Terms terms;
        StreamStatus sent, received;
    };
    std::vector<SessionStatus> status(const End& end, Instant now) const;
    size_t memory() const;

    Totals totals;

  private:
    // A stream, with what this node keeps of the link before it.
    struct Direction {
        Stream stream;
        WayBack way_back{};
        uint8_t links_before = 0;  // that it crosses before that way's
        Instant status_at = kNever;
        bool has_news = false;  // since the last status
    };
    struct Session {
        uint32_t id;
        End* end;  // unless it passes through
        Instant heard_at, keep_alive_at = kNever;
        OneRoute route{kLongestSilence};
        std::optional<Direction> forward{}, returning{};

        bool is_entrys() const { return end && !end->is_exit; }
        bool is_exits() const { return end && end->is_exit; }
        // The stream that arrives by a link.
        Direction& coming_by(const Link& link) { return link.leads_on ? *returning : *forward; }
        Direction& leaving_by(const Link& link) { return link.leads_on ? *forward : *returning; }
    };

    Session* session_for(const Content& content, const Link& link, Instant now);
    Session& open_session(uint32_t id, End* end, Instant now);
    End* exit_for(uint32_t session, const BatchHeader& of) const;
    void turn_away(Link& link, uint32_t stream, Instant now);
    void send_status(Direction& direction, Instant now);
    Outlet* outlet_for(Link* link);
    bool deliver(const Session& session, uint32_t flow, View datagram);
    void keep_within_memory(Instant now);

    Site& site_;
    std::vector<std::shared_ptr<End>> ends_;
    std::list<Session> sessions_;
    std::map<const Link*, Outlet> outlets_;
    Instant now_;
};

}  // namespace batskit::datagrams
