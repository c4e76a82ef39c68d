// A peer hears answers only from the address that it sent to. On a socket that listens on all of a
// host's addresses, the system would pick one by the route back. So the local address of each
// datagram is kept behind its sender's, and answers leave from it. See ip(7) and RFC 3542.
#pragma once

#include "io/controls.hpp"
#include "io/datagrams.hpp"

namespace batskit {

// Whether the socket is bound to 0.0.0.0 or [::].
bool has_any_address(int socket);

// Has the system say, or no longer say, at which local address each datagram arrives.
void ask_for_local_addresses(int socket, bool wanted);

// Adds what the system said to the `sender` of a datagram.
void keep_local_address(msghdr& arrived, Address& sender);

// Takes that off again, and returns whether there was any.
bool drop_local_address(Address& peer);

// Fills in whom a datagram is for, and where it leaves from if that was kept.
void address_to(const Address& peer, msghdr& header, Controls& controls);

}  // namespace batskit
