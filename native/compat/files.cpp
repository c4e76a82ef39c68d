#include "compat/files.hpp"

namespace batskit::compat {
namespace {

using files::Acknowledgement;

constexpr uint8_t kPacket = 'S', kAcknowledgement = 'A', kPing = 'P', kEcho = 'E';
constexpr size_t kMostBatches = 4096, kMostTransfers = 256;  // remembered for each link
constexpr Seconds kReceiverSilence = 2s;

template <class Io>
void fields(Io& io, Acknowledgement& news) {
    io.field(news.status);
    io.field(news.transfer);
    io.field(news.base);
    io.field(news.latest_block);
    io.field(news.latest_batch);
    io.field(news.delivered);
}

// As in zlib. These datagrams are short, so a bit at a time will do.
uint32_t crc32(View bytes) {
    uint32_t sum = UINT32_MAX;
    for (size_t i = 0; i < bytes.size; ++i) {
        sum ^= bytes.data[i];
        for (int bit = 0; bit < 8; ++bit) sum = sum >> 1 ^ (sum & 1 ? 0xEDB88320 : 0);
    }
    return ~sum;
}

Bytes datagram_of(uint8_t letter, View body) {
    Writer writer;
    for (const uint8_t byte : {uint8_t(0xBA), uint8_t('T'), letter, uint8_t(1)}) writer.field(byte);
    writer.remainder(body);
    writer.field(crc32(writer.view()));
    return writer.bytes;
}

std::optional<View> body_of(View datagram) {
    constexpr size_t kLongest = 64 + 2 * Acknowledgement::kMostBlocks;
    if (datagram.size < 8 || datagram.size > kLongest) return std::nullopt;
    const View body{datagram.data + 4, datagram.size - 8};
    const Bytes expected = datagram_of(letter_of(datagram), body);
    if (!std::equal(expected.begin(), expected.end(), datagram.data)) return std::nullopt;
    return body;
}

std::optional<Acknowledgement> read_acknowledgement(View body) {
    Reader reader(body);
    Acknowledgement news;
    fields(reader, news);
    while (reader.has_more() && news.shortfalls.size() < Acknowledgement::kMostBlocks)
        reader.field(news.shortfalls.emplace_back());
    news.lists_all = news.shortfalls.size() < Acknowledgement::kMostBlocks;
    return reader.finished() ? std::optional(news) : std::nullopt;
}

}  // namespace

bool PlainFiles::take(View datagram, const FindLink& find_link, Instant now) {
    const uint8_t letter = letter_of(datagram);
    if (letter == kPacket) take_packet(datagram, find_link, now);
    if (letter != kAcknowledgement && letter != kPing) return letter == kPacket || letter == kEcho;
    const std::optional<View> body = body_of(datagram);
    LinkEnd* const link = body ? find_link(false, 0) : nullptr;
    if (link && letter == kPing) events_.take_note(*link, {files::kPingNote, *body}, now);
    if (link && letter == kAcknowledgement && link->leads_on)
        if (const auto news = read_acknowledgement(*body)) take_acknowledgement(*news, *link, now);
    return true;
}

void PlainFiles::take_packet(View datagram, const FindLink& find_link, Instant now) {
    Packet packet;
    const Flaw flaw = read_datagram(datagram.data, datagram.size, packet);
    if (flaw != Flaw::kNone) return intake_.refuse(flaw);
    LinkEnd* const link = find_link(true, packet.checksum);
    if (!link || link->leads_on) return;
    content_.bytes.clear();
    files::FileHeader{0, /*steered=*/false}.fields(content_);
    content_.remainder(datagram);
    events_.take_parcel(*link, files::kCargo.kind, content_.view(), 0, now);
}

// It stands in for a report too, since it names the latest batch and counts what has arrived.
void PlainFiles::take_acknowledgement(Acknowledgement news, LinkEnd& link, Instant now) {
    if (link.feedback() == Feedback::kFull) return;  // its reports say the same
    const auto& numbers = neighbours_[&link].numbers;
    const auto latest = numbers.find({news.transfer, news.latest_block, news.latest_batch});
    if (latest != numbers.end() && !link.has_reports()) {
        const uint64_t before =
            std::exchange(transfer_on(link, news.transfer).delivered, news.delivered);
        const auto [first, last] = latest->second;
        link.path().take_count(first, last, news.delivered - std::min(news.delivered, before), now);
    }
    news.receiver = 2 * link.path().peer.socket;
    // Numbers follow the clock, which mostly goes on when a relay is restarted.
    news.number = acknowledgements_ = std::max(acknowledgements_ + 1, uint32_t(ticks_of(now, 1ms)));
    const Bytes note = files::write_note(news, kLargestDatagram);
    events_.take_note(link, {files::kAcknowledgementNote, view_into(note)}, now);
}

size_t PlainFiles::carry(LinkEnd& link, const Parcel& parcel, Instant now) {
    Packet packet;
    if (!read_as<files::FileHeader>(parcel.head)->steered ||
        read_datagram(parcel.body.data, parcel.body.size, packet) != Flaw::kNone) {
        link.send_one_way(parcel.body, now);
        return parcel.body.size;
    }
    auto& [numbers, order, transfers] = neighbours_[&link];
    const BatchName name{packet.header.transfer, packet.header.block, packet.header.batch};
    const uint64_t number = link.path().sent().next_number();
    const auto [found, is_new] = numbers.try_emplace(name, number, number);
    found->second.second = number;
    if (is_new) order.push_back(name);
    for (; order.size() > kMostBatches; order.pop_front()) numbers.erase(order.front());
    // Nothing else would be answered, so a whole batch serves as a probe.
    link.send_one_way(parcel.body, now, /*is_counted=*/true,
                      is_new && now >= link.path().probe_at());
    return parcel.body.size;
}

void PlainFiles::carry(LinkEnd& link, Note note, Instant now) {
    if (note.letter == files::kPingNote || note.letter == files::kEchoNote) {
        const uint8_t letter = note.letter == files::kEchoNote ? kEcho : kPing;
        link.send_one_way(view_into(datagram_of(letter, note.content)), now);
    }
    if (note.letter != files::kAcknowledgementNote) return;
    Acknowledgement news = files::read_note(note.content).value();
    if (news.status > files::Status::kBusy) return;  // which they cannot say
    // They do not say whose they are, so the neighbour can follow only one receiver.
    Transfer& transfer = transfer_on(link, news.transfer);
    if (news.receiver > transfer.receiver && now < transfer.heard_at + kReceiverSilence) return;
    transfer.receiver = news.receiver;
    transfer.heard_at = now;
    Writer body;
    fields(body, news);
    for (const uint16_t shortfall : news.shortfalls) body.field(shortfall);
    link.send_one_way(view_into(datagram_of(kAcknowledgement, body.view())), now);
}

PlainFiles::Transfer& PlainFiles::transfer_on(const Link& link, uint64_t transfer) {
    auto& transfers = neighbours_[&link].transfers;
    if (transfers.size() == kMostTransfers && !transfers.count(transfer))
        transfers.erase(transfers.begin());
    return transfers[transfer];
}

}  // namespace batskit::compat
