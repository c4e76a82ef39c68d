// Parcels to the numbered frames of a link, and back, in either version.
#pragma once

#include "link/link.hpp"
#include "link/reporter.hpp"

namespace batskit {

// What a framer needs of its link.
struct Framing {
    Link& link;
    Path& path;
    LinkEvents& events;
    const Cargoes& cargoes;
    const uint64_t& id;
};

// Version 1. A parcel that is split is lost with any of its fragments.
class LongFramer {
  public:
    explicit LongFramer(const Framing& framing) : at_(framing) {}

    size_t send(const Parcel& parcel, Instant now);
    void send_probe(size_t datagram_bytes, Instant now);
    void take(const Frame& frame, Instant now);
    void restart() { fragments_ = Reassembly(); }

  private:
    size_t send_frame(Frame frame, View body, SentFrame record, Instant now);

    const Framing at_;
    Reassembly fragments_;
};

// Version 2. It sends a lost fragment again by itself, unless the parcel is urgent.
class ShortFramer {
  public:
    // `ride` gives a report of at most so many bytes, if one should go with a frame.
    using Ride = std::function<Bytes(size_t room, Instant now)>;

    ShortFramer(const Framing& framing, LongFramer& probes, Ride ride)
        : at_(framing), probes_(probes), ride_(std::move(ride)) {}

    size_t send(const Parcel& parcel, Instant now);
    // Returns false if the frame names a context that is no longer in its slot.
    bool take(const ShortFrame& frame, Instant now);
    void settle(const SentFrame& frame, bool arrived, Instant now);
    void resend(Instant now);
    bool has_lost_fragments() const { return !lost_.empty(); }
    // Gives up the parcels that are partly under way.
    void give_up(Instant now);

  private:
    using Form = ShortFrame::Form;

    struct Whole {
        SentFrame parcel;
        Form form;
        Bytes bytes;
        Cut cut;
        size_t missing, tries_left;
    };

    size_t room() const;
    size_t send_frame(Form form, View head, View body, SentFrame record, bool is_urgent,
                      Instant now);
    size_t send_fragment(uint64_t whole, size_t index, Instant now);
    void conclude(const SentFrame& parcel, bool arrived, Instant now);
    bool take_parcel(Form form, View bytes, uint64_t number, Instant now);

    const Framing at_;
    LongFramer& probes_;
    const Ride ride_;
    Writer context_, own_, head_, scratch_, restored_;

    SentContexts sent_;
    std::map<uint64_t, Whole> wholes_;
    std::deque<uint64_t> lost_;  // fragments, by their tags
    uint64_t next_whole_ = 0;
    ReportTerms told_{};
    uint32_t frames_until_terms_ = 0;

    HeardContexts heard_;
    Reassembly fragments_;
    uint64_t newest_whole_ = 0;
};

}  // namespace batskit
