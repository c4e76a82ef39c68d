#include "services/files/wire.hpp"

namespace batskit::files {
namespace {

constexpr size_t kLongestOrigin = 18, kRunBytes = 3;
constexpr uint64_t kCurrentBit = uint64_t(1) << 39, kOccupiedBit = kCurrentBit / 2;

template <class Io>
void fields_of_note(Io& io, Acknowledgement& news) {
    io.field(news.transfer);
    io.field(news.receiver);
    io.field(news.number);
    io.field(news.status);
    io.field(news.base);
    io.field(news.latest_block);
    io.field(news.latest_batch);
    // The flags ride on top of a count, since the relays of every release pass that on.
    uint64_t count = (news.delivered & (kOccupiedBit - 1)) | (news.is_current ? kCurrentBit : 0) |
                     (news.is_occupied ? kOccupiedBit : 0);
    io.field(count, 5);
    news.is_current = count & kCurrentBit;
    news.is_occupied = count & kOccupiedBit;
    news.delivered = count & (kOccupiedBit - 1);
    io.length(news.origin, 1, kLongestOrigin);
    for (uint8_t& byte : news.origin) io.field(byte);
    io.length(news.hops, 1, Acknowledgement::kMostHops);
    for (Hop& hop : news.hops) {
        io.field(hop.node);
        io.field(hop.loss);
        io.field(hop.rate);
        io.field(hop.round_trip);
        io.field(hop.busy);
        flag_byte(io, hop.lacks_reports, hop.is_shared, hop.splits_packets, hop.is_exploring);
    }
}

}  // namespace

// The shortfalls go as runs of equal ones.
Bytes write_note(Acknowledgement news, size_t room) {
    Writer writer;
    fields_of_note(writer, news);
    const std::vector<uint16_t>& shortfalls = news.shortfalls;
    size_t listed = 0;
    while (listed < shortfalls.size() && writer.bytes.size() + kRunBytes < room) {
        uint8_t run = 1;
        while (run < UINT8_MAX && listed + run < shortfalls.size() &&
               shortfalls[listed + run] == shortfalls[listed])
            ++run;
        writer.field(run);
        writer.field(shortfalls[listed]);
        listed += run;
    }
    if (news.lists_all && listed == shortfalls.size()) writer.field(uint8_t(0));
    return writer.bytes;
}

std::optional<Acknowledgement> read_note(View note) {
    Reader reader(note);
    Acknowledgement news;
    fields_of_note(reader, news);
    news.lists_all = false;
    while (reader.has_more() && !news.lists_all) {
        uint8_t run;
        uint16_t shortfall = 0;
        reader.field(run);
        news.lists_all = run == 0;
        if (run > 0) reader.field(shortfall);
        if (news.shortfalls.size() + run > Acknowledgement::kMostBlocks) return std::nullopt;
        news.shortfalls.insert(news.shortfalls.end(), run, shortfall);
    }
    if (!reader.finished() || news.status > Status::kNoService) return std::nullopt;
    return news;
}

void post(const Acknowledgement& news, const Upstream& to, Instant now) {
    const Bytes note = write_note(news, to.note_room());
    const bool is_last = news.status != Status::kReceiving && news.status != Status::kBusy;
    to.post({kAcknowledgementNote, view_into(note), is_last}, news.transfer ^ news.receiver, now);
}

}  // namespace batskit::files
