// The socket calls, which only a POSIX system has. A port belongs to one thread.
#include "bindings/datagrams.hpp"
#include "socket/port.hpp"

namespace batskit {

void bind_socket(nb::module_& module) {
    nb::enum_<Calls>(module, "Calls")
        .value("plain", Calls::kPlain)
        .value("batched", Calls::kBatched)
        .value("offload", Calls::kOffload);
    nb::class_<Port>(module, "Port")
        .def(
            "__init__",
            [](Port* self, int socket, std::optional<nb::bytes> key, Calls calls, bool transparent,
               bool listens) {
                std::optional<Hmac> hmac;
                if (key) {
                    Hmac::Key padded_key{};
                    require(key->size() <= padded_key.size(), "a long key must be hashed first");
                    std::memcpy(padded_key.data(), key->data(), key->size());
                    hmac.emplace(padded_key);
                }
                new (self) Port(socket, hmac, calls, transparent, listens);
            },
            "socket"_a, "key"_a.none(), "calls"_a, "transparent"_a, "listens"_a)
        .def("restore", &Port::restore)
        .def("receive", &Port::receive, WithoutGil())
        .def(
            "send",
            [](Port& self, Outbox& outbox, size_t most, const nb::bytes& to, bool waits) {
                const Address address = to_address(to);
                without_gil([&] { self.send(outbox, most, address, waits); });
            },
            "outbox"_a, "most"_a, "to"_a, "waits"_a = false)
        .def("take_error", &Port::take_error)
        .def_prop_ro("overflows", &Port::overflows)
        .def_prop_ro("segments", &Port::segments);
}

}  // namespace batskit
