// The plain datagrams of tunnels, which are "The tunnel, version 1" in docs/formats.md. With no
// link under it, each stream numbers its own datagrams, counts their losses and refuses their
// replays.
#pragma once

#include "compat/files.hpp"
#include "services/datagrams/wire.hpp"

namespace batskit::compat {

class PlainTunnels {
  public:
    // The bytes around a symbol in a repair packet, which has the longest header.
    static constexpr size_t kMostOverhead = 24 + 16 + 17 + 4;

    PlainTunnels(LinkEvents& events, Intake& intake, Instant now)
        : events_(events), intake_(intake), started_(now) {}

    bool take(View datagram, const FindLink& find_link, Instant now);
    size_t carry(LinkEnd& link, const Parcel& parcel, Instant now);
    void carry(LinkEnd& link, Note note, Instant now);
    void forget(const Link& link);

    uint64_t stamp = 0;  // the wall clock in milliseconds since 1970, which the caller keeps set
    uint64_t stale = 0;  // datagrams that were refused for their stamps

  private:
    struct Message;

    // One direction of one session.
    struct Course {
        uint32_t stream = 0;
        Instant used_at;

        // What arrives, and the reports on it
        ReplayWindow window;
        LinkEnd* from = nullptr;
        uint8_t hop_in = 0;
        Instant heard_at = kLongAgo;
        uint64_t not_before = 0, last_stamp = 0;  // of the stamps that it takes, and that it took
        uint64_t settled_to = 0, next_report = 0;

        // What leaves, and the reports on it
        std::optional<uint8_t> hop_out;
        uint64_t next_number = 0, last_report = 0, since = 0;
        LossCounts counts;
        Instant reported_at = kLongAgo;
    };

    std::optional<Cause> take_data(const Message& message, LinkEnd& link, Instant now);
    void take_report(const Message& message, LinkEnd& link, Instant now);
    bool is_timely(const Message& message, Instant now);
    Course& course_of(uint32_t session, bool returning, Instant now);

    LinkEvents& events_;
    Intake& intake_;
    const Instant started_;
    std::map<std::pair<uint32_t, bool>, Course> courses_;  // by session, and if it returns
    uint64_t forgotten_stamp_ = 0;  // after the latest of the courses that were forgotten
};

}  // namespace batskit::compat
