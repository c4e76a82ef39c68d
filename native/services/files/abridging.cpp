// A file's parcels in short frames. The context has all that a transfer's packets share, and the
// higher bytes of their counters. The payload's size follows from the frame's.
#include "services/files/wire.hpp"

namespace batskit::files {
namespace {

constexpr uint8_t kMixed = UINT8_MAX;  // in place of the index of a unit vector

struct Shared {
    uint16_t relaying;  // the first half of a `FileHeader`
    uint8_t field_bits;
    uint16_t batch_size;
    uint32_t full_packets;  // of the block, which with the rest gives its length
    uint16_t rest;
    uint32_t code;
    uint64_t transfer;
    uint32_t block_high, batch_high;
    View digest;

    template <class Io>
    void fields(Io& io) {
        io.field(relaying);
        io.field(field_bits);
        io.field(batch_size);
        io.field(full_packets);
        io.field(rest);
        io.field(code);
        io.field(transfer);
        io.field(block_high, 3);
        io.field(batch_high, 3);
        io.remainder(digest);
    }
};

struct Own {
    uint16_t serial;
    uint8_t block_low, batch_low;
    uint32_t block_check;
    uint8_t unit, hops = 0;

    template <class Io>
    void fields(Io& io) {
        io.field(serial);
        io.field(block_low);
        io.field(batch_low);
        io.field(block_check);
        io.field(unit);
        if (unit == kMixed) io.field(hops);
    }
};

uint8_t unit_of(const Packet& packet) {
    const uint8_t *const first = packet.body(), *const end = packet.payload();
    const auto is_set = [](uint8_t byte) { return byte != 0; };
    const uint8_t* const found = std::find_if(first, end, is_set);
    if (packet.header.hops > 0 || found == end || std::any_of(found + 1, end, is_set))
        return kMixed;
    for (size_t bit = 0; bit < 8; bit += packet.header.field_bits) {
        const size_t index = (8 * size_t(found - first) + bit) / packet.header.field_bits;
        if (*found == 1 << bit && index < std::min<size_t>(packet.header.batch_size, kMixed))
            return uint8_t(index);
    }
    return kMixed;
}

}  // namespace

View abridge(View head, View body, Writer& context, Writer& own) {
    Packet packet;
    read_trusted_packet(body.data, body.size, packet);
    const Header& header = packet.header;
    const View digest{body.data + Header::kFixedBytes, header.size() - Header::kFixedBytes};
    Reader file_header(head);
    Shared shared{0,
                  header.field_bits,
                  uint16_t(header.batch_size),
                  header.block_length / header.payload_size,
                  uint16_t(header.block_length % header.payload_size),
                  header.code,
                  header.transfer,
                  header.block >> 8,
                  header.batch >> 8,
                  digest};
    Own fields{0,
               uint8_t(header.block),
               uint8_t(header.batch),
               header.block_check,
               unit_of(packet),
               header.hops};
    file_header.field(shared.relaying);
    file_header.field(fields.serial);
    shared.fields(context);
    fields.fields(own);
    if (fields.unit == kMixed) return {packet.body(), header.body_size()};
    return {packet.payload(), header.payload_size};
}

bool restore(View context, View rest, Writer& content) {
    const std::optional<Shared> shared = read_as<Shared>(context);
    Reader reader(rest);
    Own own;
    View body;
    own.fields(reader);
    reader.remainder(body);
    if (!shared || !reader.sound || shared->field_bits > 8) return false;

    Header header{shared->field_bits,
                  own.hops,
                  shared->batch_size,
                  0,
                  0,
                  shared->code,
                  shared->transfer,
                  shared->block_high << 8 | own.block_low,
                  shared->batch_high << 8 | own.batch_low,
                  own.block_check,
                  std::nullopt};
    if (shared->digest.size == sizeof(Digest))
        std::copy_n(shared->digest.data, sizeof(Digest), header.digest.emplace().begin());
    const size_t given = own.unit == kMixed ? header.coefficient_bytes() : 0;
    const size_t bit = size_t(own.unit) * header.field_bits;
    if (body.size <= given || (own.unit != kMixed && bit / 8 >= header.coefficient_bytes()))
        return false;
    header.payload_size = uint32_t(body.size - given);
    header.block_length = shared->full_packets * header.payload_size + shared->rest;

    content.field(shared->relaying);
    content.field(own.serial);
    content.bytes.resize(FileHeader::kBytes + header.size() + header.coefficient_bytes() - given);
    header.write(&content.bytes[FileHeader::kBytes]);
    if (own.unit != kMixed)
        content.bytes[FileHeader::kBytes + header.size() + bit / 8] = uint8_t(1 << bit % 8);
    content.remainder(body);
    content.field(uint32_t(0));
    seal(&content.bytes[FileHeader::kBytes], header.packet_size());
    return true;
}

}  // namespace batskit::files
