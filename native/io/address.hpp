// Socket addresses, apart from the system's headers. Their fields lie alike on every system.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

namespace batskit {

// A peer's socket address, and behind it perhaps the local address that the peer sent to. One of
// length 0 stands for the peer of a connected socket.
struct Address {
    alignas(8) uint8_t bytes[48] = {};  // as many as IPv6 needs
    uint32_t length = 0;

    bool operator==(const Address& other) const {
        return length == other.length && !std::memcmp(bytes, other.bytes, length);
    }

    // The family is one of the first two bytes, and is 2 for IPv4.
    bool is_ipv6() const { return bytes[0] != 2 && bytes[1] != 2; }

    // Of IP and UDP. An IPv6 socket reaches an IPv4 peer at ::ffff:a.b.c.d.
    size_t header_bytes() const {
        constexpr uint8_t kMapped[] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF};
        return is_ipv6() && std::memcmp(bytes + 8, kMapped, sizeof kMapped) ? 48 : 28;
    }

    std::vector<uint8_t> port_and_host() const {
        const uint8_t* const host = bytes + (is_ipv6() ? 8 : 4);
        std::vector<uint8_t> found(2 + (is_ipv6() ? 16 : 4));
        std::copy_n(host, found.size() - 2, std::copy_n(bytes + 2, 2, found.begin()));
        return found;
    }
};

// One of the caller's sockets, and a peer's address there.
struct Peer {
    uint32_t socket = 0;
    Address address;
    uint32_t session = 0;  // in which its datagrams are encrypted, if in any; it may change

    bool operator==(const Peer& other) const {
        return socket == other.socket && address == other.address;
    }
};

}  // namespace batskit
