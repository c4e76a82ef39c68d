// A subfield of GF(2^k), as the elements of the whole field that make it up.
#pragma once

#include <array>
#include <numeric>

#include "field/field.hpp"
#include "random.hpp"

namespace batskit {

class Subfield {
  public:
    // The largest subfield that `field` shares with GF(`size`). A size of 0 gives the whole field.
    Subfield(const Field& field, unsigned size)
        : bits_(size ? std::gcd(field.bits, Field::of(size).bits) : field.bits),
          is_whole_(bits_ == field.bits) {
        if (is_whole_) return;
        // Conway polynomials are primitive, so x generates the field, and x^step the subfield.
        const unsigned step = field.mask / mask();
        uint8_t generator = 1;
        for (unsigned i = 0; i < step; ++i) generator = field.multiply(generator, 2);
        for (unsigned i = 2; i <= mask(); ++i)
            elements_.at(i) = field.multiply(elements_[i - 1], generator);
    }

    unsigned size() const { return 1u << bits_; }

    // Uniformly random elements of the subfield.
    void draw(Random& random, uint8_t* out, size_t count) const {
        random.fill(out, count, mask());
        if (is_whole_) return;
        for (size_t i = 0; i < count; ++i) out[i] = elements_[out[i]];
    }

  private:
    uint8_t mask() const { return uint8_t(size() - 1); }

    unsigned bits_;
    bool is_whole_;
    std::array<uint8_t, 16> elements_{0, 1};  // no proper subfield of GF(256) has more
};

}  // namespace batskit
