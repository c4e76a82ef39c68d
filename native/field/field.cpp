#include "field/field.hpp"

#include <mutex>
#include <stdexcept>

namespace batskit {
namespace {

// The Conway polynomials of degree 1 to 8.
constexpr unsigned kModulus[] = {0, 0x3, 0x7, 0xB, 0x13, 0x25, 0x5B, 0x83, 0x11D};

unsigned product(unsigned a, unsigned b, unsigned bits) {
    unsigned sum = 0;
    for (; b; b >>= 1) {
        if (b & 1) sum ^= a;
        a <<= 1;
        if (a >> bits) a ^= kModulus[bits];
    }
    return sum;
}

uint8_t packed_product(unsigned constant, unsigned byte, unsigned bits) {
    unsigned image = 0;
    for (unsigned shift = 0; shift + bits <= 8; shift += bits)
        image |= product(constant, (byte >> shift) & ((1u << bits) - 1), bits) << shift;
    return uint8_t(image);
}

void build(Field& field, unsigned bits) {
    field.bits = uint8_t(bits);
    field.mask = uint8_t((1u << bits) - 1);
    for (unsigned constant = 0; constant <= field.mask; ++constant) {
        for (unsigned nibble = 0; nibble < 16; ++nibble) {
            field.nibbles[constant][nibble] = packed_product(constant, nibble, bits);
            field.nibbles[constant][16 + nibble] = packed_product(constant, nibble << 4, bits);
        }
        // GFNI takes output bit i from byte 7 - i of the matrix.
        for (unsigned in = 0; in < 8; ++in) {
            const uint64_t image = field.multiply(uint8_t(constant), uint8_t(1u << in));
            for (unsigned out = 0; out < 8; ++out)
                field.affine[constant] |= ((image >> out) & 1) << (8 * (7 - out) + in);
        }
        for (unsigned other = 1; other <= field.mask; ++other)
            if (field.multiply(uint8_t(constant), uint8_t(other)) == 1)
                field.inverse[constant] = uint8_t(other);
    }
}

}  // namespace

const Field& Field::of(unsigned size) {
    static Field fields[9];
    static std::once_flag built[9];
    for (unsigned bits = 1; bits <= 8; ++bits) {
        if (size != 1u << bits) continue;
        std::call_once(built[bits], [bits] { build(fields[bits], bits); });
        return fields[bits];
    }
    throw std::invalid_argument("arithmetic needs a field of 2, 4, 8, ... or 256 elements");
}

}  // namespace batskit
