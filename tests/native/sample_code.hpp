// A small code, and packets as vectors, for the programs in this folder.
#pragma once

#include "codec/decoder.hpp"
#include "codec/encoder.hpp"
#include "io/datagrams.hpp"

namespace batskit {

constexpr uint32_t kSamplePackets = 40;

inline std::shared_ptr<const Scheme> sample_code(const Field& field) {
    constexpr uint32_t checks = 8, length = kSamplePackets + checks;
    std::vector<uint32_t> starts{0};
    std::vector<Symbol> symbols;
    Bytes values;
    for (uint32_t check = 0; check < checks; ++check) {
        for (uint32_t column = check; column < length; column += checks) {
            symbols.push_back(Symbol(column));
            values.push_back(uint8_t(1 + column % field.mask));
        }
        starts.push_back(uint32_t(symbols.size()));
    }
    const Checks precode(length, starts, symbols, values);
    const SamplingRule rule(length, {3, 9}, {uint64_t(1) << 30, uint64_t(3) << 30}, true);
    return std::make_shared<Scheme>(field, precode, rule, kSamplePackets, 6, 0xC0DE);
}

inline std::vector<uint8_t*> places(std::vector<Bytes>& packets) {
    std::vector<uint8_t*> found;
    for (Bytes& packet : packets) found.push_back(packet.data());
    return found;
}

inline std::vector<Bytes> batch_of(Encoder& encoder, uint32_t batch) {
    std::vector<Bytes> packets(encoder.header().batch_size, Bytes(encoder.header().packet_size()));
    encoder.write_batch(batch, places(packets).data());
    return packets;
}

// The sound ones.
inline std::vector<Packet> parsed(const std::vector<Bytes>& packets) {
    std::vector<Packet> found;
    Packet packet;
    for (const Bytes& bytes : packets)
        if (read_packet(bytes.data(), bytes.size(), packet) == Flaw::kNone) found.push_back(packet);
    return found;
}

}  // namespace batskit
