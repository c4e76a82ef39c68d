// What a relay does with the packets of one batch. It needs no code.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "codec/packet.hpp"
#include "field/kernel.hpp"
#include "field/subfield.hpp"
#include "random.hpp"

namespace batskit {

// Fills `count` packets with uniformly random combinations of some packets of one batch. If
// `systematic`, the packets themselves come first. The combinations depend on the packets as well
// as on the seed, so relays that share a seed still act independently. The coefficients
// come from GF(`subfield`), as far as the packets' field holds it, or from all that field for 0.
inline void recode(const std::vector<Packet>& packets, uint64_t seed, bool systematic,
                   uint8_t* const* out, size_t count, unsigned subfield = 0) {
    Header header = packets.at(0).header;
    std::vector<const uint8_t*> inputs;
    inputs.reserve(packets.size());
    uint64_t key = mix(seed);
    for (const Packet& packet : packets) {
        if (!packet.header.same_batch(header))
            throw std::invalid_argument("the packets are not of one batch");
        inputs.push_back(packet.body());
        key = derive(key, packet.checksum);
        header.hops = std::max(header.hops, packet.header.hops);
    }
    header.hops += header.hops < UINT8_MAX;

    std::vector<uint8_t*> bodies;
    bodies.reserve(count);
    for (size_t i = 0; i < count; ++i) {
        header.write(out[i]);
        if (systematic && i < inputs.size())
            std::copy_n(inputs[i], header.body_size(), out[i] + header.size());
        else
            bodies.push_back(out[i] + header.size());
    }
    const Field& field = Field::of(1u << header.field_bits);
    std::vector<uint8_t> matrix(bodies.size() * inputs.size());
    Random random(key);
    Subfield(field, subfield).draw(random, matrix.data(), matrix.size());
    kernel().multiply(field, {matrix.data(), bodies.size(), inputs.size(), inputs.size()},
                      inputs.data(), bodies.data(), header.body_size());
    for (size_t i = 0; i < count; ++i) seal(out[i], header.packet_size());
}

}  // namespace batskit
