// HMAC-SHA-256 (RFC 2104 and FIPS 180-4), on many datagrams at once.
//
// A library hashes one message at a time, which takes longer than all else that a relay does.
// Datagrams mostly have one length, so here each takes a lane of a vector register, or two take
// turns on the processor's own instructions for SHA-256.
#pragma once

#include <array>

#include "io/datagrams.hpp"

namespace batskit {

class Hmac {
  public:
    using Key = std::array<uint8_t, 64>;  // padded with zeros, and hashed first if it was longer
    using Tag = std::array<uint8_t, 16>;  // the first half of the HMAC
    using State = std::array<uint32_t, 8>;

    explicit Hmac(const Key& key);

    std::vector<Tag> tags(const std::vector<View>& messages) const;

  private:
    State inner_, outer_;  // after the block that holds the key
};

}  // namespace batskit
