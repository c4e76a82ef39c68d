// What the transport's bindings share. To Python, an address is opaque and a time is a number of
// seconds. Each of these objects belongs to one thread.
#pragma once

#include <cmath>

#include "bindings/common.hpp"
#include "io/datagrams.hpp"
#include "io/time.hpp"

namespace batskit {

inline View view_of(const nb::bytes& bytes) {
    return {static_cast<const uint8_t*>(bytes.data()), bytes.size()};
}

inline nb::bytes to_bytes(View view) { return nb::bytes(view.data, view.size); }
inline nb::bytes to_bytes(const Bytes& bytes) { return to_bytes(view_into(bytes)); }

}  // namespace batskit

namespace nanobind::detail {

template <>
struct type_caster<batskit::Instant> {
    NB_TYPE_CASTER(batskit::Instant, const_name("float"))

    bool from_python(handle given, uint8_t, cleanup_list*) noexcept {
        double seconds;
        if (!try_cast(given, seconds) || !(seconds >= 0) || std::isinf(seconds)) return false;
        value = batskit::Instant(batskit::Seconds(seconds));
        return true;
    }
    static handle from_cpp(batskit::Instant moment, rv_policy, cleanup_list*) noexcept {
        return PyFloat_FromDouble(moment.time_since_epoch().count());
    }
};

template <>
struct type_caster<batskit::Address> {
    NB_TYPE_CASTER(batskit::Address, const_name("bytes"))

    bool from_python(handle given, uint8_t, cleanup_list*) noexcept {
        bytes packed;
        if (!try_cast(given, packed) || packed.size() > sizeof value.bytes) return false;
        value.length = uint32_t(packed.size());
        std::memcpy(value.bytes, packed.data(), packed.size());
        return true;
    }
    static handle from_cpp(const batskit::Address& address, rv_policy, cleanup_list*) noexcept {
        return bytes(address.bytes, address.length).release();
    }
};

}  // namespace nanobind::detail
