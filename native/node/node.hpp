// A node: its links, and the services that use them. It has no socket and no clock. The caller
// hands it datagrams and the time, and sends what it writes.
#pragma once

#include <list>
#include <unordered_map>

#include "compat/translator.hpp"
#include "services/datagrams/sessions.hpp"
#include "services/files/files.hpp"

namespace batskit {

class Node final : LinkEvents {
  public:
    static constexpr size_t kMostCallers = 256;

    Node(Chance draw, Instant now);
    Node(const Node&) = delete;

    // A next hop has the socket of its index, and the sockets from `kMostHops` on listen. One that
    // is not called has no way back.
    void add_hop(size_t index, bool calls);
    void remove_hop(size_t index);
    LinkEnd& next_hop(size_t index);

    // `wall` is the time since 1970.
    void take(const Inbox& inbox, uint32_t socket, Instant now, Seconds wall);
    // Returns the datagrams to send.
    std::vector<std::pair<Peer, Outbox>> advance(Instant now, Seconds wall);
    Instant due() const;

    // The fates of the frames on a link before this node, since the last call: 1 for lost.
    Bytes take_trace(bool is_last);
    const std::list<LinkEnd>& links() const { return links_; }

    Site site;
    datagrams::Sessions tunnels;
    files::Files files;
    compat::Translator translator;
    LinkSetting setting;
    // Beside the data from upstream, played links lose all else from there, and from downstream.
    LossyLink control_loss, returning_loss;
    bool records_trace = false;

  private:
    void take_frame(const Frame& frame, size_t bytes, const Peer& from, Instant now);
    void take_short_frame(View datagram, const Peer& from, Instant now);
    void trace(LinkEnd& link, Instant now);
    void take_other(View datagram, const Peer& from, Instant now);
    void answer_hello(const Frame& hello, size_t bytes, const Peer& from, Instant now);
    bool needs_session(View datagram) const;
    bool is_spared(const Peer& from, bool is_data, uint32_t checksum);
    LinkEnd& open(const Peer& from, std::optional<uint64_t> id, Instant now);
    void close(LinkEnd& link);
    void reply(const Frame& frame, const Peer& to);

    void take_parcel(Link& link, Kind kind, View content, uint64_t number, Instant now) override;
    void take_note(Link& link, Note note, Instant now) override;
    void write_notes(Link& link, Notes& notes) override;
    void settle(Link& link, Kind kind, uint64_t tag, bool arrived, Instant now) override;
    void restart(Link& link) override;

    const std::vector<Service*> services_{&tunnels, &files};  // the first goes first on a link
    std::list<LinkEnd> links_;
    std::unordered_map<uint64_t, LinkEnd*> callers_;  // by id
    std::vector<std::pair<Peer, Outbox>> replies_;    // to those who have no link
    LinkEnd *traced_ = nullptr, *latest_caller_ = nullptr;
    Bytes trace_;
};

}  // namespace batskit
