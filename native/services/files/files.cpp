#include "services/files/files.hpp"

namespace batskit::files {

Files::Files(Site& site)
    : site_(site), sink(site, inlets_),
      onward(site, site.hops, [this](uint64_t) { return site_.hops.all(); }),
      returning(site, ways_back_, [this](uint64_t answer) { return ways_back_for(answer); }) {}

bool Files::ends_here(const Header& header, const Link& from) const {
    if (!from.leads_on)
        return site_.hops.links.empty() ||
               std::count(sink.codes.begin(), sink.codes.end(), header.code);
    const Flow* const question = onward.find(question_to(header.transfer));
    return question && question->source;
}

// An answer goes to the neighbours from whom its question has come of late.
Hops Files::ways_back_for(uint64_t answer) {
    const Flow* const passing = onward.find(question_to(answer));
    const Upstream* upstream = sink.upstream_of(question_to(answer));
    if (!upstream && passing) upstream = &passing->upstream;
    Hops ways = 0;
    for (Link* link : upstream ? upstream->links() : std::vector<Link*>()) {
        if (!link->is_lean()) continue;
        for (size_t index = 0; index < NextHops::kMostLinks && !ways_back_.has(*link); ++index)
            if (!ways_back_.links.count(index)) ways_back_.add(index, *link);
        if (ways_back_.has(*link)) ways |= only(link->index);
    }
    return ways;
}

void Files::take_parcel(Link& link, Kind, View content, uint64_t number, Instant now) {
    Arrival arrival{{}, {}, &link, number};
    Reader reader(content);
    View packet;
    arrival.header.fields(reader);
    reader.remainder(packet);
    if (read_datagram(packet.data, packet.size, arrival.packet) != Flaw::kNone)
        return site_.intake.drop(Cause::kCorrupt);
    const bool is_for_this_node = ends_here(arrival.packet.header, link);
    inlets_.note_end(link, is_for_this_node);
    if (is_for_this_node)
        sink.take_packet(arrival, now);
    else
        inlets_.note_rank(arrival, coming_by(link).take_packet(arrival, now));
}

void Files::take_note(Link& link, Note note, Instant now) {
    leaving_by(link).take_note(link, note, now);
    const auto ping = note.letter == kPingNote ? read_as<Ping>(note.content) : std::nullopt;
    if (!ping) return;
    // A relay's queue is no part of a ping's way, so its sender is better off without an echo.
    if (!ping->is_farewell() && (site_.hops.links.empty() || sink.knows(ping->transfer)))
        link.signal({kEchoNote, note.content}, now);
    sink.take_ping(*ping, now);
    if (ping->is_farewell()) coming_by(link).take_farewell(ping->transfer, now);
}

void Files::write_notes(Link& link, Notes& notes) {
    if (!inlets_.is_expected_by(link)) return;
    const Forwarder& forwarder = coming_by(link);
    const bool is_free = inlets_.ends_here(link) && !forwarder.has_backlog_from(link);
    Ranks ranks = is_free ? Ranks{UINT16_MAX, {}} : forwarder.room_for(link);
    ranks.entries = inlets_.ranks(link, notes.room() / 2 / Ranks::Entry::kBytes);
    notes.add({kRanksNote, view_into(written(ranks))});
}

void Files::forget(Link& link) {
    inlets_.forget(link);
    sink.forget(link);
    onward.forget(link);
    returning.forget(link);
    if (ways_back_.has(link)) ways_back_.links.erase(link.index);
}

void Files::advance(Instant now) {
    sink.advance(now);
    onward.advance(now);
    returning.advance(now);
}

}  // namespace batskit::files
