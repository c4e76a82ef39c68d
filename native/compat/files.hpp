// The plain datagrams of files: bare packets, acknowledgements and pings. They are "UDP, version 1"
// in docs/formats.md.
#pragma once

#include <tuple>

#include "io/intake.hpp"
#include "link/link_end.hpp"
#include "services/files/wire.hpp"

namespace batskit::compat {

// Gives the link of a datagram that has proved sound, unless it is lost on purpose.
using FindLink = std::function<LinkEnd*(bool is_data, uint32_t checksum)>;

class PlainFiles {
  public:
    PlainFiles(LinkEvents& events, Intake& intake) : events_(events), intake_(intake) {}

    bool take(View datagram, const FindLink& find_link, Instant now);
    size_t carry(LinkEnd& link, const Parcel& parcel, Instant now);
    void carry(LinkEnd& link, Note note, Instant now);
    void forget(const Link& link) { neighbours_.erase(&link); }

  private:
    using BatchName = std::tuple<uint64_t, uint32_t, uint32_t>;  // transfer, block and batch

    struct Transfer {
        uint64_t delivered = 0;  // as the neighbour has last acknowledged
        uint32_t receiver = 0;   // whose acknowledgements the neighbour is given
        Instant heard_at = kLongAgo;
    };
    struct Neighbour {
        // The path's numbers of the first and the last packet of each batch that was counted.
        std::map<BatchName, std::pair<uint64_t, uint64_t>> numbers;
        std::deque<BatchName> order;
        std::map<uint64_t, Transfer> transfers;
    };

    void take_packet(View datagram, const FindLink& find_link, Instant now);
    void take_acknowledgement(files::Acknowledgement news, LinkEnd& link, Instant now);
    Transfer& transfer_on(const Link& link, uint64_t transfer);

    LinkEvents& events_;
    Intake& intake_;
    std::map<const Link*, Neighbour> neighbours_;
    uint32_t acknowledgements_ = 0;
    Writer content_;
};

}  // namespace batskit::compat
