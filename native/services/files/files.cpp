#include "services/files/files.hpp"

namespace batskit::files {

void Files::take_parcel(Link& link, Kind, View content, uint64_t number, Instant now) {
    Arrival arrival{{}, {}, &link, number};
    Reader reader(content);
    View packet;
    arrival.header.fields(reader);
    reader.remainder(packet);
    if (link.leads_on || read_datagram(packet.data, packet.size, arrival.packet) != Flaw::kNone)
        return site_.intake.drop(Cause::kCorrupt);
    const bool ends_here =
        site_.hops.links.empty() ||
        std::count(sink.codes.begin(), sink.codes.end(), arrival.packet.header.code);
    inlets_.note_end(link, ends_here);
    if (ends_here)
        sink.take_packet(arrival, now);
    else
        inlets_.note_rank(arrival, forwarder.take_packet(arrival, now));
}

void Files::take_note(Link& link, Note note, Instant now) {
    if (link.leads_on) return forwarder.take_note(link, note, now);
    const auto ping = note.letter == kPingNote ? read_as<Ping>(note.content) : std::nullopt;
    if (!ping) return;
    // A relay's queue is no part of a ping's way, so its sender is better off without an echo.
    if (!ping->is_farewell() && (site_.hops.links.empty() || sink.knows(ping->transfer)))
        link.signal({kEchoNote, note.content}, now);
    sink.take_ping(*ping, now);
    if (ping->is_farewell()) forwarder.take_farewell(ping->transfer, now);
}

void Files::write_notes(Link& link, Notes& notes) {
    if (!inlets_.is_expected_by(link)) return;
    const bool is_free = inlets_.ends_here(link) && !forwarder.depot.holdings.waiting_from(link);
    const uint16_t room = is_free ? UINT16_MAX : forwarder.room_for(link);
    const Ranks ranks{room, inlets_.ranks(link, notes.room() / 2 / Ranks::Entry::kBytes)};
    notes.add({kRanksNote, view_into(written(ranks))});
}

void Files::forget(Link& link) {
    inlets_.forget(link);
    sink.forget(link);
    forwarder.forget(link);
}

void Files::advance(Instant now) {
    sink.advance(now);
    forwarder.advance(now);
}

}  // namespace batskit::files
