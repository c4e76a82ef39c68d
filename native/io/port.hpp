// A UDP socket that moves many datagrams in a call.
#pragma once

#include <utility>

#include "io/datagrams.hpp"

namespace batskit {

// Each way falls back to the one before it where the system lacks or refuses it.
enum class Calls {
    kPlain,    // one datagram in a call
    kBatched,  // sendmmsg and recvmmsg
    kOffload,  // and runs of datagrams pass through the network stack as one
};

// To UDP a refusal or a full queue is one more loss, so errors are only noted. The socket stays
// the caller's, and its blocking mode does not matter.
class Port {
  public:
    // One that `listens` answers each peer from the address that the peer sent to. One that
    // `hears_refusals` learns of closed ports although it is not connected.
    Port(int socket, Calls calls, bool listens, bool hears_refusals);

    // Takes back the options that the constructor set.
    void restore();

    void receive(Inbox& inbox);
    // Empties the outbox. What finds the socket's buffer full is lost, unless the caller has
    // nothing else to do and `waits`.
    void send(Outbox& outbox, const Address& to, bool waits);

    int take_error() { return std::exchange(error_, 0); }  // the latest errno, or 0
    uint32_t overflows() const { return overflows_; }      // of the socket's receive buffer
    bool segments() const { return segments_; }

  private:
    struct Run;

    size_t transmit(const Run* runs, size_t count, const Address& to);
    bool wait_for_room() const;
    void clear_error_queue();

    int socket_;
    bool has_any_address_, queues_errors_;
    bool batched_ = false, segments_ = false, coalesces_ = false;
    int error_ = 0;
    uint32_t overflows_ = 0;
};

}  // namespace batskit
