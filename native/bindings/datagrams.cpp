// Many datagrams in one system call. Only Linux has these; elsewhere Python sends one at a time.
#include "bindings/common.hpp"

#if defined(__linux__)
#include <arpa/inet.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstring>

namespace batskit {
namespace {

constexpr size_t kBurst = 64, kLargestDatagram = 65536;

[[noreturn]] void raise_errno(int error) {
    errno = error;
    PyErr_SetFromErrno(PyExc_OSError);
    throw nb::python_error();
}

// Returns how many were sent: at least one, and at most kBurst.
int send_many(int socket, const std::vector<nb::bytes>& datagrams) {
    const size_t count = std::min(datagrams.size(), kBurst);
    iovec pieces[kBurst];
    mmsghdr messages[kBurst] = {};
    for (size_t i = 0; i < count; ++i) {
        pieces[i] = {const_cast<void*>(datagrams[i].data()), datagrams[i].size()};
        messages[i].msg_hdr.msg_iov = &pieces[i];
        messages[i].msg_hdr.msg_iovlen = 1;
    }
    const int sent = without_gil([&] {
        const int result = sendmmsg(socket, messages, unsigned(count), MSG_DONTWAIT);
        return result < 0 ? -errno : result;
    });
    if (sent < 0) raise_errno(-sent);
    return sent;
}

// An address as Python's socket module spells it.
nb::tuple to_tuple(const sockaddr_storage& address) {
    char host[INET6_ADDRSTRLEN] = "";
    if (address.ss_family == AF_INET6) {
        const auto& six = reinterpret_cast<const sockaddr_in6&>(address);
        inet_ntop(AF_INET6, &six.sin6_addr, host, sizeof host);
        return nb::make_tuple(nb::str(host), ntohs(six.sin6_port), 0, six.sin6_scope_id);
    }
    const auto& four = reinterpret_cast<const sockaddr_in&>(address);
    inet_ntop(AF_INET, &four.sin_addr, host, sizeof host);
    return nb::make_tuple(nb::str(host), ntohs(four.sin_port));
}

// Some of the waiting datagrams, in runs from one sender, each with that sender's address.
nb::list receive_many(int socket) {
    thread_local const std::unique_ptr<char[]> room(new char[kBurst * kLargestDatagram]);
    iovec pieces[kBurst];
    sockaddr_storage senders[kBurst];
    mmsghdr messages[kBurst] = {};
    for (size_t i = 0; i < kBurst; ++i) {
        pieces[i] = {room.get() + i * kLargestDatagram, kLargestDatagram};
        messages[i].msg_hdr = {&senders[i], sizeof senders[i], &pieces[i], 1, nullptr, 0, 0};
    }
    const int count = without_gil([&] {
        const int result = recvmmsg(socket, messages, kBurst, MSG_DONTWAIT, nullptr);
        return result < 0 ? -errno : result;
    });
    if (count < 0) raise_errno(-count);

    nb::list runs, run;
    for (int i = 0; i < count; ++i) {
        const size_t length = messages[i].msg_hdr.msg_namelen;
        if (i == 0 || std::memcmp(&senders[i], &senders[i - 1], length)) {
            run = nb::list();
            runs.append(nb::make_tuple(to_tuple(senders[i]), run));
        }
        run.append(nb::bytes(pieces[i].iov_base, messages[i].msg_len));
    }
    return runs;
}

}  // namespace

void bind_datagrams(nb::module_& module) {
    module.attr("BATCHES_DATAGRAMS") = true;
    module.def("send_many", send_many);
    module.def("receive_many", receive_many);
}

}  // namespace batskit
#else
void batskit::bind_datagrams(nb::module_& module) { module.attr("BATCHES_DATAGRAMS") = false; }
#endif
