// GF(2^1) to GF(2^8), as the tables that the kernels need.
#pragma once

#include <cstdint>

namespace batskit {

// Multiplying by a constant is a GF(2)-linear map of a byte, whether the byte holds one element
// or, where they fit evenly, several. So one kernel serves every field.
struct Field {
    alignas(64) uint8_t nibbles[256][32];  // the images of the 16 low, then the 16 high nibbles
    uint64_t affine[256];                  // the same map as GFNI's 8 x 8 bit matrix
    uint8_t inverse[256];
    uint8_t mask;  // q - 1
    uint8_t bits;

    uint8_t multiply(uint8_t constant, uint8_t byte) const {
        return nibbles[constant][byte & 15] ^ nibbles[constant][16 + (byte >> 4)];
    }

    // Throws unless `size` is a power of two from 2 to 256.
    static const Field& of(unsigned size);
};

}  // namespace batskit
