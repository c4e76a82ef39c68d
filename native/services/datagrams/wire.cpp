// A tunnel's parcels in short frames. Counters keep only their lowest bytes, and the context has
// the rest of them.
#include "services/datagrams/wire.hpp"

namespace batskit::datagrams {
namespace {

constexpr uint8_t kRepairFlag = 2, kRepairedFlag = 4;  // of a parcel's first byte
constexpr size_t kUpToBatchsLast = 8;   // its flags, its stream and most of its batch
constexpr size_t kSourceBytes = 3;      // that end a source symbol's head
constexpr uint8_t kRepairedBit = 0x80;  // beside a symbol's index

// What a source symbol adds to the context.
struct Shared {
    static constexpr size_t kBytes = 8;

    uint32_t flow;
    uint16_t serial_high;
    uint8_t closes_in_high;
    bool is_split;

    template <class Io>
    void fields(Io& io) {
        io.field(flow);
        io.field(serial_high);
        io.field(closes_in_high);
        io.field(is_split);
    }
};

struct Own {
    uint8_t index, closes_in_low;
    uint16_t serial_low, sent_at;
    uint8_t piece = 0, pieces = 1;

    template <class Io>
    void fields(Io& io, bool is_split) {
        io.field(index);
        io.field(closes_in_low);
        io.field(serial_low);
        io.field(sent_at);
        if (is_split) io.field(piece), io.field(pieces);
    }
};

}  // namespace

View abridge(View head, View body, Writer& context, Writer& own) {
    Reader fields(head);
    uint8_t flags;
    fields.field(flags);
    const bool is_repair = flags & kRepairFlag;
    context.field(uint8_t(is_repair ? flags : flags & ~kRepairedFlag));
    context.remainder(fields.take(kUpToBatchsLast - 1));
    own.remainder(fields.take(is_repair ? head.size - kUpToBatchsLast : 1));
    if (is_repair) return body;

    context.remainder(fields.take(head.size - kUpToBatchsLast - 1 - kSourceBytes));
    Source source;
    fields.field(source.index);
    fields.field(source.closes_in);
    const Piece piece = read_as<Piece>(body).value();
    Shared shared{piece.flow, uint16_t(piece.serial >> 16), uint8_t(source.closes_in >> 8),
                  piece.count > 1};
    shared.fields(context);
    const uint8_t index = source.index | (flags & kRepairedFlag ? kRepairedBit : 0);
    Own{index,      uint8_t(source.closes_in), uint16_t(piece.serial), piece.sent_at, piece.index,
        piece.count}
        .fields(own, shared.is_split);
    return piece.data;
}

bool restore(View context, View rest, Writer& content) {
    if (context.size < kUpToBatchsLast) return false;
    Reader common(context), fields(rest);
    content.remainder(common.take(kUpToBatchsLast));
    if (context.data[0] & kRepairFlag) return content.remainder(rest), true;
    if (context.size < kUpToBatchsLast + Shared::kBytes) return false;

    content.remainder(fields.take(1));
    content.remainder(common.take(context.size - kUpToBatchsLast - Shared::kBytes));
    Shared shared;
    shared.fields(common);
    Own own;
    own.fields(fields, shared.is_split);
    if (own.index & kRepairedBit) content.bytes[0] |= kRepairedFlag;
    content.field(uint8_t(own.index & ~kRepairedBit));
    content.field(shared.closes_in_high);
    content.field(own.closes_in_low);
    Piece piece{shared.flow, uint32_t(shared.serial_high) << 16 | own.serial_low,
                own.piece,   own.pieces,
                own.sent_at, {}};
    fields.remainder(piece.data);
    piece.fields(content);
    return fields.sound;
}

}  // namespace batskit::datagrams
