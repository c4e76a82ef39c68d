// A link as the services see it: one end of a conversation between two neighbours.
#pragma once

#include "link/path.hpp"

namespace batskit {

// What a link can say of the fates of its parcels. It may change while the link is in use.
enum class Feedback {
    kAwaited,  // none, but the neighbour may yet answer
    kNone,
    kSample,  // those at one listener of many
    kFull,
};

struct Parcel {
    const Cargo& cargo;
    uint64_t tag;  // by which its fate is told
    View head, body;
    bool is_urgent = false;   // so its fate is asked for at once
    bool is_one_way = false;  // its sender counts on no way back
};

class Link {
  public:
    // Each goes at once; `path` says when it should. Returns the bytes that it took.
    virtual size_t send(const Parcel& parcel, Instant now) = 0;
    // The note rides on the next few reports, unless a later one on its subject replaces it.
    virtual void post(Note note, uint64_t subject, Instant now) = 0;
    // The note goes at once, and only once.
    virtual void signal(Note note, Instant now) = 0;
    // For a service that has something to send, or waits for notes at least every `poll_gap`.
    virtual void want_answer(Instant now) = 0;

    virtual Feedback feedback() const = 0;
    bool has_reports() const { return feedback() >= Feedback::kSample; }
    // Whether the neighbour reads the short frames, and all else that came with them.
    virtual bool is_lean() const = 0;
    // An encrypted link carries nothing without a way back, unless that is what its sender meant.
    virtual bool carries(bool is_one_way) const = 0;
    virtual const Path& path() const = 0;
    virtual size_t note_room() const = 0;  // bytes that a posted note can count on
    // The neighbour knows the fate of its parcels before this number.
    virtual uint64_t first_unreported() const = 0;

    const bool leads_on;  // to a next hop, and not back to a caller
    size_t index = 0;     // in the table of its way
    Seconds poll_gap = kForever;
    Instant heard_at = kLongAgo;
    Seconds peer_round_trip{};  // as the neighbour has measured it
    Address speaker;            // of the latest note

  protected:
    explicit Link(bool leads_on) : leads_on(leads_on) {}
    Link(const Link&) = delete;
    ~Link() = default;
};

// What a link tells those that use it.
class LinkEvents {
  public:
    // Parcels are numbered in the order in which they were sent.
    virtual void take_parcel(Link& link, Kind kind, View content, uint64_t number, Instant now) = 0;
    virtual void take_note(Link& link, Note note, Instant now) = 0;
    // For notes that must be as fresh as the report. They may take half of its room.
    virtual void write_notes(Link&, Notes&) {}
    virtual void settle(Link& link, Kind kind, uint64_t tag, bool arrived, Instant now) = 0;
    // The neighbour may have lost all that it held, or may be another one.
    virtual void restart(Link& link) = 0;

  protected:
    ~LinkEvents() = default;
};

}  // namespace batskit
