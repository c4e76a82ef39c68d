#include "files/inlets.hpp"

#include <unordered_set>

namespace batskit::files {
namespace {

// An acknowledgement rides on so many reports, unless a later one replaces it. It then crosses a
// link that loses 40% of them nineteen times in twenty.
constexpr uint32_t kReportsPerAcknowledgement = 3;
constexpr size_t kMostPending = 1024, kMostTouched = 1024;

}  // namespace

bool Inlets::reads_plain(uint8_t letter) const {
    return letter == kPacketLetter || letter == kAcknowledgementLetter || letter == kPingLetter ||
           letter == kEchoLetter;
}

void Inlets::take_plain(View datagram, const FindLink& find_link, Time time) {
    if (kind_of(datagram) == kPacketLetter) {
        Arrival arrival{{}, {0, /*steered=*/false}, nullptr, 0};
        const Flaw flaw = read_datagram(datagram.data, datagram.size, arrival.packet);
        if (flaw != Flaw::kNone) return node_.intake.refuse(flaw);
        arrival.link = find_link(true, arrival.packet.checksum);
        if (arrival.link && !arrival.link->calls) take_packet(arrival, time.now);
    } else if (const auto news = read_plain_acknowledgement(datagram)) {
        Link* const link = find_link(false, 0);
        if (link && link->calls) take_acknowledgement(*news, *link, time, true);
    } else if (const auto ping = read_ping(datagram)) {
        Link* const link = find_link(false, 0);
        if (link && !link->calls) take_ping(*ping, *link, time.now);
    }
}

void Inlets::take_content(Link& link, Kind, View content, uint64_t number, Time time) {
    Arrival arrival{{}, {}, &link, number};
    Reader reader(content);
    View packet;
    arrival.header.fields(reader);
    reader.remainder(packet);
    if (link.calls || read_datagram(packet.data, packet.size, arrival.packet) != Flaw::kNone)
        return node_.intake.drop(Cause::kCorrupt);
    take_packet(arrival, time.now);
}

void Inlets::note_rank(const Arrival& arrival, uint32_t rank) {
    if (!arrival.link->is_open() || arrival.link->is_group()) return;
    std::deque<Inlet::Touched>& touched = inlets_[arrival.link].touched;
    if (rank == 0) return;
    if (!touched.empty() && touched.back().entry.serial == arrival.header.serial)
        touched.pop_back();
    if (touched.size() == kMostTouched) touched.pop_front();
    touched.push_back({arrival.number, {arrival.header.serial, uint16_t(rank)}});
}

void Inlets::acknowledge(const Acknowledgement& news, Link& link, double now) {
    if (!link.is_open()) return link.send_plain(view_into(write_plain(news)), now);
    std::list<Inlet::Pending>& pending = inlets_[&link].pending;
    const auto earlier = std::find_if(pending.begin(), pending.end(), [&](const auto& one) {
        return one.news.transfer == news.transfer && one.news.receiver == news.receiver;
    });
    if (earlier != pending.end())
        *earlier = {news, kReportsPerAcknowledgement};
    else if (pending.size() < kMostPending)
        pending.push_back({news, kReportsPerAcknowledgement});
    link.want_report();
}

void Inlets::write_notes(Link& link, Notes& notes, Time) {
    if (link.calls || (!inlets_.count(&link) && !link.is_group())) return;
    Inlet& inlet = inlets_[&link];
    write_ranks(link, inlet, notes);
    // Those that find no room go first in the next report.
    for (size_t count = inlet.pending.size(); count > 0; --count) {
        Inlet::Pending& next = inlet.pending.front();
        const bool is_alone = count == inlet.pending.size();
        const Bytes note = write_note(next.news, is_alone ? notes.room() : kLargestDatagram);
        if (!notes.add(kAcknowledgementNote, view_into(note)) && !is_alone) break;
        if (--next.reports == 0)
            inlet.pending.pop_front();
        else
            inlet.pending.splice(inlet.pending.end(), inlet.pending, inlet.pending.begin());
    }
}

// The ranks of the batches whose frames the sender has yet to hear of, the latest first.
void Inlets::write_ranks(Link& link, Inlet& inlet, Notes& notes) {
    while (!inlet.touched.empty() && inlet.touched.front().number < link.reporter().floor())
        inlet.touched.pop_front();
    Ranks ranks{room_for(link), {}};
    const size_t most = notes.room() / 2 / Ranks::Entry::kBytes;
    std::unordered_set<uint16_t> listed;
    for (auto one = inlet.touched.rbegin(); one != inlet.touched.rend() && listed.size() < most;
         ++one)
        if (listed.insert(one->entry.serial).second) ranks.entries.push_back(one->entry);
    Writer note;
    ranks.fields(note);
    notes.add(kRanksNote, note.view());
}

}  // namespace batskit::files
