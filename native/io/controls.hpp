// The control messages that travel beside a datagram between a program and the system: cmsg(3).
#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <cstring>
#include <optional>

namespace batskit {

struct Controls {
    // Room for a run's size, the count of overflows, and the local address in both families.
    alignas(cmsghdr) uint8_t bytes[128];
};

template <typename Value>
std::optional<Value> read_control(msghdr& header, int level, int type) {
    for (cmsghdr* part = CMSG_FIRSTHDR(&header); part; part = CMSG_NXTHDR(&header, part)) {
        if (part->cmsg_level != level || part->cmsg_type != type) continue;
        if (part->cmsg_len < CMSG_LEN(sizeof(Value))) continue;  // it was cut short
        Value value;
        std::memcpy(&value, CMSG_DATA(part), sizeof value);
        return value;
    }
    return std::nullopt;
}

// Puts it after those that the header has already.
template <typename Value>
void add_control(msghdr& header, Controls& controls, int level, int type, const Value& value) {
    static_assert(2 * CMSG_SPACE(sizeof value) <= sizeof controls.bytes, "two must fit");
    uint8_t* const place = controls.bytes + header.msg_controllen;
    std::memset(place, 0, CMSG_SPACE(sizeof value));
    cmsghdr* const part = reinterpret_cast<cmsghdr*>(place);
    part->cmsg_level = level;
    part->cmsg_type = type;
    part->cmsg_len = CMSG_LEN(sizeof value);
    std::memcpy(CMSG_DATA(part), &value, sizeof value);
    header.msg_control = controls.bytes;
    header.msg_controllen += CMSG_SPACE(sizeof value);
}

inline bool set_option(int socket, int level, int option, int value) {
    return setsockopt(socket, level, option, &value, sizeof value) == 0;
}

}  // namespace batskit
