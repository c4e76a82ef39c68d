#include "files/wire.hpp"

namespace batskit::files {
namespace {

constexpr size_t kLongestOrigin = 18, kRunBytes = 3;

template <class Io>
void fields_of_note(Io& io, Acknowledgement& news) {
    io.field(news.transfer);
    io.field(news.receiver);
    io.field(news.number);
    io.field(news.status);
    io.field(news.base);
    io.field(news.latest_block);
    io.field(news.latest_batch);
    io.field(news.delivered, 5);
    io.length(news.origin, 1, kLongestOrigin);
    for (uint8_t& byte : news.origin) io.field(byte);
    io.length(news.hops, 1, Acknowledgement::kMostHops);
    for (Hop& hop : news.hops) {
        io.field(hop.node);
        io.field(hop.loss);
        io.field(hop.rate);
        io.field(hop.round_trip);
        io.field(hop.busy);
        flag_byte(io, hop.is_plain, hop.is_group, hop.splits_packets, hop.is_exploring);
    }
}

template <class Io>
void fields_of_plain(Io& io, Acknowledgement& news) {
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

Bytes framed(uint8_t letter, View body) {
    Writer writer;
    for (const uint8_t byte : {uint8_t(0xBA), uint8_t('T'), letter, uint8_t(1)}) writer.field(byte);
    writer.remainder(body);
    writer.field(crc32(writer.view()));
    return writer.bytes;
}

std::optional<View> body_of(View datagram, uint8_t letter) {
    constexpr size_t kLongest = 64 + 2 * Acknowledgement::kMostBlocks;
    if (datagram.size < 8 || datagram.size > kLongest) return std::nullopt;
    const View body{datagram.data + 4, datagram.size - 8};
    const Bytes expected = framed(letter, body);
    if (!std::equal(expected.begin(), expected.end(), datagram.data)) return std::nullopt;
    return body;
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
    if (!reader.finished() || news.status > Status::kBusy) return std::nullopt;
    return news;
}

Bytes write_plain(const Acknowledgement& original) {
    Acknowledgement news = original;
    Writer body;
    fields_of_plain(body, news);
    for (const uint16_t shortfall : news.shortfalls) body.field(shortfall);
    return framed(kAcknowledgementLetter, body.view());
}

std::optional<Acknowledgement> read_plain_acknowledgement(View datagram) {
    const std::optional<View> body = body_of(datagram, kAcknowledgementLetter);
    if (!body) return std::nullopt;
    Reader reader(*body);
    Acknowledgement news;
    fields_of_plain(reader, news);
    while (reader.has_more() && news.shortfalls.size() < Acknowledgement::kMostBlocks)
        reader.field(news.shortfalls.emplace_back());
    if (!reader.finished() || news.status > Status::kBusy) return std::nullopt;
    news.lists_all = news.shortfalls.size() < Acknowledgement::kMostBlocks;
    return news;
}

Bytes write_plain(const Ping& ping, bool is_echo) {
    Writer body;
    body.field(ping.transfer);
    body.field(ping.sent_at);
    return framed(is_echo ? kEchoLetter : kPingLetter, body.view());
}

std::optional<Ping> read_ping(View datagram) {
    const std::optional<View> body = body_of(datagram, kPingLetter);
    if (!body) return std::nullopt;
    Reader reader(*body);
    Ping ping;
    reader.field(ping.transfer);
    reader.field(ping.sent_at);
    return reader.finished() ? std::optional(ping) : std::nullopt;
}

}  // namespace batskit::files
