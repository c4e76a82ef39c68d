// Datagrams and addresses to `bytes` and back. To Python, an address is opaque.
#pragma once

#include "bindings/common.hpp"
#include "link/link.hpp"

namespace batskit {

inline View view_of(const nb::bytes& bytes) {
    return {static_cast<const uint8_t*>(bytes.data()), bytes.size()};
}

inline nb::bytes to_bytes(View view) { return nb::bytes(view.data, view.size); }
inline nb::bytes to_bytes(const Address& address) {
    return nb::bytes(address.bytes, address.length);
}

inline Address to_address(const nb::bytes& bytes) {
    Address address;
    require(bytes.size() <= sizeof address.bytes, "the address is too long");
    address.length = uint32_t(bytes.size());
    std::memcpy(address.bytes, bytes.data(), bytes.size());
    return address;
}

// `now` is on the steady clock, and `wall` is in seconds since 1970.
inline Time time_of(double now, double wall) {
    require(now >= 0 && now < kNever, "the time is out of range");
    return {now, uint64_t(std::clamp(wall * 1000, 0.0, 0x1p48 - 1))};
}

}  // namespace batskit
