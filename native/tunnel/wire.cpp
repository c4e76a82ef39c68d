#include "tunnel/wire.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "codec/checksum.hpp"
#include "link/intake.hpp"

namespace batskit::tunnel {
namespace {

constexpr uint8_t kVersion = 1;
constexpr uint8_t kKinds[] = {'D', 'R', 'L'};  // in the order of a message's bodies
constexpr size_t kChecksumBytes = 4;

template <class Io>
void fields(Io& io, PlainHeader& link) {
    io.field(link.returning);
    io.field(link.hop);
    io.field(link.session);
    io.field(link.number);
    io.field(link.stamp, 6);
}

template <class Io>
void fields(Io& io, Terms& terms) {
    io.field(terms.delay);
    io.field(terms.target);
    io.field(terms.loss);
    io.field(terms.burst);
    io.field(terms.links);
    io.field(terms.ordered);
}

template <class Io>
void fields(Io& io, SymbolSet& set) {
    uint64_t high = (set >> 64).to_ullong(), low = (set & SymbolSet(UINT64_MAX)).to_ullong();
    io.field(high);
    io.field(low);
    set = SymbolSet(high) << 64 | SymbolSet(low);
}

template <class Io>
void fields(Io& io, BatchHeader& header) {
    io.field(header.stream);
    io.field(header.batch);
    io.field(header.depth);
    fields(io, header.terms);
}

template <class Io>
void fields(Io& io, Source& source) {
    fields(io, source.of);
    io.field(source.index);
    io.field(source.repaired);
    io.field(source.closes_in);
    io.remainder(source.symbol);
}

template <class Io>
void fields(Io& io, Repair& repair) {
    fields(io, repair.of);
    io.field(repair.row);
    fields(io, repair.covered);
    io.remainder(repair.payload);
}

template <class Io>
void fields(Io& io, Status& status) {
    for (uint64_t* count :
         {&status.outcome.delivered, &status.outcome.repaired, &status.outcome.lost})
        io.field(*count, 6);
    io.field(status.outcome.median_delay);
    io.field(status.outcome.high_delay);
    Troubles& troubles = status.troubles;
    flag_byte(io, troubles.falls_short, troubles.unanswered, troubles.overloaded, troubles.splits);
    io.length(status.links, 1, kMostLinks);
    for (LinkState& link : status.links) {
        io.field(link.loss);
        io.field(link.burst);
        io.field(link.redundancy);
    }
}

template <class Io>
void fields(Io& io, PlainReport& report) {
    io.field(report.since);
    for (uint64_t* count : {&report.counts.packets, &report.counts.losses, &report.counts.runs})
        io.field(*count, 6);
    fields(io, report.status);
}

SymbolSet first_symbols(size_t count) {
    return ~SymbolSet() >> (kMostSymbols - std::min<size_t>(count, kMostSymbols));
}

template <class Io>
void fields(Io& io, Content& content) {
    bool has_context = content.context.has_value(), is_repair = content.body.index() == 1;
    // For a source symbol, that an earlier link lost it. For repair, that it covers the first ones.
    bool flag = is_repair ? std::get<Repair>(content.body).covered ==
                                first_symbols(std::get<Repair>(content.body).covered.count())
                          : std::get<Source>(content.body).repaired;
    bool is_interleaved = content.of().depth > 1;
    flag_byte(io, has_context, is_repair, flag, is_interleaved);
    if (is_repair && content.body.index() == 0) content.body.emplace<Repair>();
    BatchHeader& of = content.of();
    io.field(of.stream);
    io.field(of.batch);
    if (is_interleaved) io.field(of.depth);
    if (has_context) {
        if (!content.context) content.context.emplace();
        io.field(content.context->session);
        io.field(content.context->hop);
        fields(io, of.terms);
    }
    if (Source* const source = std::get_if<Source>(&content.body)) {
        source->repaired = flag;
        io.field(source->index);
        io.field(source->closes_in);
        return;
    }
    Repair& repair = std::get<Repair>(content.body);
    io.field(repair.row);
    if (!flag) return fields(io, repair.covered);
    uint8_t count = uint8_t(repair.covered.count());
    io.field(count);
    repair.covered = first_symbols(count);
}

template <class Io>
void fields(Io& io, Piece& piece, uint16_t& length) {
    io.field(length);
    io.field(piece.flow);
    io.field(piece.serial);
    io.field(piece.index);
    io.field(piece.count);
    io.field(piece.sent_at);
    io.remainder(piece.data);
}

template <class Io>
void fields(Io& io, Message& message) {
    fields(io, message.link);
    std::visit([&](auto& body) { fields(io, body); }, message.body);
}

bool is_possible(const BatchHeader& of) {
    return of.depth > 0 && of.terms.delay > 0 && of.terms.links > 0;
}
bool is_possible(const Source& source) {
    const std::optional<Piece> piece = read_piece(source.symbol);
    return is_possible(source.of) && source.index < kMostSymbols && piece &&
           Piece::kHeaderBytes + piece->data.size == source.symbol.size;
}
bool is_possible(const Repair& repair) {
    return is_possible(repair.of) && repair.row < kMostRepairs;
}
bool is_possible(const PlainReport& report) {
    return report.counts.runs <= report.counts.losses &&
           report.counts.losses <= report.counts.packets;
}

}  // namespace

double target_of(uint8_t code) { return std::exp2(-code / 4.0); }

uint8_t code_for_target(double target) {
    return uint8_t(std::clamp(std::ceil(-4 * std::log2(target)), 0.0, 255.0));
}

Flaw read_message(View datagram, Message& message) {
    const uint8_t kind = kind_of(datagram);
    if (kind == kKinds[0]) {
        message.body.emplace<Source>();
    } else if (kind == kKinds[1]) {
        message.body.emplace<Repair>();
    } else if (kind == kKinds[2]) {
        message.body.emplace<PlainReport>();
    } else {
        return Flaw::kForeign;
    }
    if (datagram.data[3] > kVersion) return Flaw::kNewer;
    if (datagram.data[3] < kVersion || datagram.size < 4 + kChecksumBytes) return Flaw::kCorrupt;

    const size_t covered = datagram.size - kChecksumBytes;
    uint32_t checksum;
    Reader({datagram.data + covered, kChecksumBytes}).field(checksum);
    if (checksum != crc32c(datagram.data, covered)) return Flaw::kCorrupt;
    Reader reader({datagram.data + 4, covered - 4});
    fields(reader, message);
    const auto possible = [](const auto& body) { return is_possible(body); };
    return reader.finished() && std::visit(possible, message.body) ? Flaw::kNone : Flaw::kCorrupt;
}

Bytes write_message(Message message) {
    Writer writer;
    for (const uint8_t byte : {uint8_t(0xBA), uint8_t('T'), kKinds[message.body.index()], kVersion})
        writer.field(byte);
    fields(writer, message);
    writer.field(crc32c(writer.bytes.data(), writer.bytes.size()));
    return std::move(writer.bytes);
}

std::optional<Content> read_content(View bytes) {
    Reader reader(bytes);
    Content content{std::nullopt, Source{}};
    fields(reader, content);
    Source* const source = std::get_if<Source>(&content.body);
    reader.remainder(source ? source->symbol : std::get<Repair>(content.body).payload);
    const auto possible = [](const auto& body) { return is_possible(body); };
    if (!reader.sound || !std::visit(possible, content.body)) return std::nullopt;
    return content;
}

Bytes write_head(Content content) {
    Writer writer;
    fields(writer, content);
    return std::move(writer.bytes);
}

Bytes write_status(uint32_t stream, Status status) {
    Writer writer;
    writer.field(stream);
    fields(writer, status);
    return std::move(writer.bytes);
}

std::optional<std::pair<uint32_t, Status>> read_status(View note) {
    Reader reader(note);
    std::pair<uint32_t, Status> found;
    reader.field(found.first);
    fields(reader, found.second);
    return reader.finished() ? std::optional(found) : std::nullopt;
}

std::optional<Piece> read_piece(View symbol) {
    Reader reader(symbol);
    Piece piece{};
    uint16_t length;
    fields(reader, piece, length);
    if (!reader.sound || length > piece.data.size || piece.index >= piece.count)
        return std::nullopt;
    piece.data.size = length;
    return piece;
}

std::vector<uint8_t> write_piece(const Piece& original) {
    Piece piece = original;
    Writer writer;
    uint16_t length = uint16_t(piece.data.size);
    fields(writer, piece, length);
    return std::move(writer.bytes);
}

}  // namespace batskit::tunnel
