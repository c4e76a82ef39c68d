#include "io/port.hpp"

#include <netinet/in.h>
#include <poll.h>
#include <sys/uio.h>

#include <algorithm>
#include <cerrno>

#include "io/local_address.hpp"

namespace batskit {
namespace {

constexpr size_t kSlot = 65536;  // holds any datagram, or any run that the system has joined
// Messages in a call. Joined runs fill their slots, and a few of those fill the processor's cache.
constexpr size_t kMostMessages = 64, kMostJoinedBytes = 512 * 1024;
constexpr size_t kMostSegments = 64;  // the system's limit
// A firewall drops a run as one. Short runs gain little, so they are spared that.
constexpr size_t kFewestSegments = 16;
constexpr int kRoomMilliseconds = 100;  // to wait for a full send buffer, before dropping

#if defined(__linux__)
constexpr bool kLinux = true;
// From udp(7). Older C libraries lack their names.
constexpr int kUdpSegment = 103, kUdpGro = 104, kCountOverflows = SO_RXQ_OVFL;
using Message = mmsghdr;
#else
constexpr bool kLinux = false;
constexpr int kUdpSegment = 0, kUdpGro = 0, kCountOverflows = 0;
struct Message {
    msghdr msg_hdr;
    unsigned msg_len;
};
#endif

// These two return how many messages were moved, or -1.
int receive_messages(int socket, Message* messages, size_t count, [[maybe_unused]] bool batched) {
#if defined(__linux__)
    if (batched) return recvmmsg(socket, messages, unsigned(count), MSG_DONTWAIT, nullptr);
#endif
    for (size_t i = 0; i < count; ++i) {
        const ssize_t size = recvmsg(socket, &messages[i].msg_hdr, MSG_DONTWAIT);
        if (size < 0) return i ? int(i) : -1;
        messages[i].msg_len = unsigned(size);
    }
    return int(count);
}

int send_messages(int socket, Message* messages, [[maybe_unused]] size_t count,
                  [[maybe_unused]] bool batched) {
#if defined(__linux__)
    if (batched) return sendmmsg(socket, messages, unsigned(count), MSG_DONTWAIT);
#endif
    return sendmsg(socket, &messages->msg_hdr, MSG_DONTWAIT) < 0 ? -1 : 1;
}

}  // namespace

// Datagrams of one size, that go in one message.
struct Port::Run {
    iovec* pieces;
    size_t piece_count, datagrams, size;
};

Port::Port(int socket, Calls calls, bool listens, bool hears_refusals)
    : socket_(socket), has_any_address_(listens && has_any_address(socket)),
      queues_errors_(kLinux && hears_refusals), batched_(kLinux && calls != Calls::kPlain) {
    if (has_any_address_) ask_for_local_addresses(socket_, true);
#if defined(__linux__)
    // A socket that is not connected hears of a closed port only on request: ip(7).
    if (queues_errors_) {
        set_option(socket_, IPPROTO_IP, IP_RECVERR, 1);
        set_option(socket_, IPPROTO_IPV6, IPV6_RECVERR, 1);
    }
#endif
    if (batched_) set_option(socket_, SOL_SOCKET, kCountOverflows, 1);
    if (batched_ && calls == Calls::kOffload) {
        // A system that does not know the option would send a run as one huge datagram.
        segments_ = set_option(socket_, IPPROTO_UDP, kUdpSegment, 0);
        coalesces_ = set_option(socket_, IPPROTO_UDP, kUdpGro, 1);
    }
}

void Port::restore() {
    if (has_any_address_) ask_for_local_addresses(socket_, false);
    if (batched_) set_option(socket_, SOL_SOCKET, kCountOverflows, 0);
    if (coalesces_) set_option(socket_, IPPROTO_UDP, kUdpGro, 0);
}

void Port::receive(Inbox& inbox) {
    uint8_t* const slots = inbox.refill(kMostMessages * kSlot);
    // A first few show whether the rest are single datagrams, of which many fit the cache.
    constexpr size_t kAtOnce = kMostJoinedBytes / kSlot;
    size_t used = 0, bytes = 0;
    bool is_full;
    do {
        Message messages[kAtOnce] = {};
        iovec pieces[kAtOnce];
        Address senders[kAtOnce];
        Controls controls[kAtOnce];
        for (size_t i = 0; i < kAtOnce; ++i) {
            pieces[i].iov_base = slots + (used + i) * kSlot;
            pieces[i].iov_len = kSlot;
            msghdr& header = messages[i].msg_hdr;
            header.msg_name = senders[i].bytes;
            header.msg_namelen = sizeof senders[i].bytes;
            header.msg_iov = &pieces[i];
            header.msg_iovlen = 1;
            header.msg_control = controls[i].bytes;
            header.msg_controllen = sizeof controls[i].bytes;
        }
        const int count = receive_messages(socket_, messages, kAtOnce, batched_);
        if (count < 0 && errno == ENOSYS) batched_ = false;
        if (count < 0 && errno != EAGAIN && errno != EINTR && errno != ENOSYS) error_ = errno;
        for (int i = 0; i < count; ++i) {
            msghdr& header = messages[i].msg_hdr;
            const size_t size = messages[i].msg_len;
            size_t segment = size;
            if (kLinux) {
                segment = read_control<uint32_t>(header, IPPROTO_UDP, kUdpGro).value_or(size);
                overflows_ = read_control<uint32_t>(header, SOL_SOCKET, kCountOverflows)
                                 .value_or(overflows_);
            }
            senders[i].length = std::min<socklen_t>(header.msg_namelen, sizeof senders[i].bytes);
            if (has_any_address_) keep_local_address(header, senders[i]);
            const uint8_t* const data = slots + (used + size_t(i)) * kSlot;
            size_t at = 0;
            do {  // once even for an empty datagram
                inbox.arrivals.push_back({{data + at, std::min(segment, size - at)}, senders[i]});
                at += std::max<size_t>(segment, 1);
            } while (at < size);
            bytes += size;
        }
        used += kAtOnce;
        is_full = count == int(kAtOnce);
    } while (is_full && used < kMostMessages && 2 * bytes < kMostJoinedBytes);
    if (queues_errors_ && bytes == 0) clear_error_queue();
}

// The socket stays ready for as long as an error waits there.
void Port::clear_error_queue() {
#if defined(__linux__)
    for (msghdr header{}; recvmsg(socket_, &header, MSG_ERRQUEUE | MSG_DONTWAIT) >= 0;) header = {};
#endif
}

void Port::send(Outbox& outbox, const Address& peer, bool waits) {
    Address to = peer;
    std::deque<Outbox::Departure>& departures = outbox.departures;
    const size_t count = departures.size();
    const size_t pieces_each = count > 0 && departures.front().envelope_size > 0 ? 2 : 1;
    std::vector<iovec> pieces;
    for (Outbox::Departure& one : departures) {
        if (pieces_each == 2) pieces.push_back({one.envelope.data(), one.envelope_size});
        pieces.push_back({const_cast<uint8_t*>(one.content.data), one.content.size});
    }

    size_t sent = 0, refusals = 0;
    while (sent < count) {
        Run runs[kMostMessages];
        size_t run_count = 0;
        for (size_t first = sent; first < count && run_count < kMostMessages; ++run_count) {
            const size_t size = departures[first].size();
            const size_t room = size ? std::min(kMostSegments, kLargestDatagram / size) : 1;
            size_t alike = 1;
            while (segments_ && alike < room && first + alike < count &&
                   departures[first + alike].size() == size)
                ++alike;
            if (count < kFewestSegments) alike = 1;
            runs[run_count] = {&pieces[first * pieces_each], alike * pieces_each, alike, size};
            first += alike;
        }
        const size_t done = transmit(runs, run_count, to);
        sent += done;
        if (done || errno == EINTR) continue;
        if (errno == EAGAIN) {
            if (!waits || !wait_for_room()) break;
        } else if (errno == ENOSYS && batched_) {
            batched_ = false;
        } else if ((errno == EINVAL || errno == ENETUNREACH) && drop_local_address(to)) {
            continue;  // this host no longer has the address that the peer sent to
        } else if (runs[0].datagrams > 1 &&
                   (errno == EINVAL || errno == EIO || errno == EMSGSIZE)) {
            segments_ = false;  // the device cannot, or a datagram is longer than its MTU
        } else {
            error_ = errno;
            // A refusal is news of an earlier datagram, and this one has yet to be tried.
            if (errno != ECONNREFUSED || ++refusals > count) sent += runs[0].datagrams;
        }
    }
    departures.clear();
}

// Returns how many datagrams went. If none did, errno says why.
size_t Port::transmit(const Run* runs, size_t count, const Address& to) {
    Message messages[kMostMessages];
    Controls controls[kMostMessages];
    for (size_t i = 0; i < count; ++i) {
        messages[i] = {};
        msghdr& header = messages[i].msg_hdr;
        address_to(to, header, controls[i]);
        header.msg_iov = runs[i].pieces;
        header.msg_iovlen = decltype(header.msg_iovlen)(runs[i].piece_count);
        if (runs[i].datagrams > 1)
            add_control(header, controls[i], IPPROTO_UDP, kUdpSegment, uint16_t(runs[i].size));
    }
    const int done = send_messages(socket_, messages, count, batched_);
    size_t datagrams = 0;
    for (int i = 0; i < done; ++i) datagrams += runs[i].datagrams;
    return datagrams;
}

bool Port::wait_for_room() const {
    pollfd wanted{};
    wanted.fd = socket_;
    wanted.events = POLLOUT;
    return poll(&wanted, 1, kRoomMilliseconds) > 0;
}

}  // namespace batskit
