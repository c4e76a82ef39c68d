#include "io/local_address.hpp"

#include <netinet/in.h>

namespace batskit {

#if defined(__linux__)
namespace {

static_assert(sizeof(sockaddr_in6) + sizeof(in6_pktinfo) <= sizeof Address::bytes);

template <typename Value>
void append(Address& address, const Value& value) {
    if (address.length + sizeof value > sizeof address.bytes) return;
    std::memcpy(address.bytes + address.length, &value, sizeof value);
    address.length += sizeof value;
}

template <typename Value>
Value part_of(const Address& address, size_t start) {
    Value value;
    std::memcpy(&value, address.bytes + start, sizeof value);
    return value;
}

uint32_t remote_length(const Address& peer) {
    return peer.is_ipv6() ? sizeof(sockaddr_in6) : sizeof(sockaddr_in);
}

}  // namespace

bool has_any_address(int socket) {
    Address own;
    socklen_t length = sizeof own.bytes;
    if (getsockname(socket, reinterpret_cast<sockaddr*>(own.bytes), &length)) return false;
    if (!own.is_ipv6()) return part_of<sockaddr_in>(own, 0).sin_addr.s_addr == INADDR_ANY;
    const in6_addr host = part_of<sockaddr_in6>(own, 0).sin6_addr;
    return IN6_IS_ADDR_UNSPECIFIED(&host);
}

void ask_for_local_addresses(int socket, bool wanted) {
    // An IPv6 socket takes both options, since IPv4 datagrams reach it too.
    set_option(socket, IPPROTO_IP, IP_PKTINFO, wanted);
    set_option(socket, IPPROTO_IPV6, IPV6_RECVPKTINFO, wanted);
}

// The interface is left to the route, since the way back need not be the way that it came.
void keep_local_address(msghdr& arrived, Address& sender) {
    if (const auto ipv4 = read_control<in_pktinfo>(arrived, IPPROTO_IP, IP_PKTINFO)) {
        in_pktinfo kept{};
        kept.ipi_spec_dst = ipv4->ipi_spec_dst;
        // It is missing if the datagram came before the option was set.
        if (kept.ipi_spec_dst.s_addr == INADDR_ANY) kept.ipi_spec_dst = ipv4->ipi_addr;
        append(sender, kept);
    } else if (auto ipv6 = read_control<in6_pktinfo>(arrived, IPPROTO_IPV6, IPV6_PKTINFO)) {
        if (IN6_IS_ADDR_MULTICAST(&ipv6->ipi6_addr)) return;  // nothing can be sent from it
        if (!IN6_IS_ADDR_LINKLOCAL(&ipv6->ipi6_addr)) ipv6->ipi6_ifindex = 0;
        append(sender, *ipv6);
    }
}

bool drop_local_address(Address& peer) {
    if (peer.length <= remote_length(peer)) return false;
    peer.length = remote_length(peer);
    return true;
}

void address_to(const Address& peer, msghdr& header, Controls& controls) {
    if (peer.length == 0) return;
    const socklen_t remote = remote_length(peer);
    header.msg_name = const_cast<uint8_t*>(peer.bytes);
    header.msg_namelen = remote;
    if (peer.length == remote + sizeof(in_pktinfo))
        add_control(header, controls, IPPROTO_IP, IP_PKTINFO, part_of<in_pktinfo>(peer, remote));
    if (peer.length == remote + sizeof(in6_pktinfo))
        add_control(header, controls, IPPROTO_IPV6, IPV6_PKTINFO,
                    part_of<in6_pktinfo>(peer, remote));
}

#else  // Elsewhere the system picks the local address.

bool has_any_address(int) { return false; }
void ask_for_local_addresses(int, bool) {}
void keep_local_address(msghdr&, Address&) {}
bool drop_local_address(Address&) { return false; }

void address_to(const Address& peer, msghdr& header, Controls&) {
    header.msg_name = peer.length ? const_cast<uint8_t*>(peer.bytes) : nullptr;
    header.msg_namelen = peer.length;
}

#endif

}  // namespace batskit
