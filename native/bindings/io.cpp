// The socket calls and their keys, which only a POSIX system has.
#include "bindings/transport.hpp"
#include "io/port.hpp"
#include "secure/session.hpp"

namespace batskit {

void bind_io(nb::module_& module) {
    nb::enum_<Calls>(module, "Calls")
        .value("plain", Calls::kPlain)
        .value("batched", Calls::kBatched)
        .value("offload", Calls::kOffload);
    nb::class_<Port>(module, "Port")
        .def(nb::init<int, Calls, bool, bool>(), "socket"_a, "calls"_a, "listens"_a,
             "hears_refusals"_a)
        .def("restore", &Port::restore)
        .def("receive", &Port::receive, WithoutGil())
        .def("send", &Port::send, "outbox"_a, "to"_a, "waits"_a = false, WithoutGil())
        .def("take_error", &Port::take_error)
        .def_prop_ro("overflows", &Port::overflows)
        .def_prop_ro("segments", &Port::segments);
    nb::class_<Session>(module, "Session")
        .def("__init__",
             [](Session* self, const nb::bytes& key) {
                 Hmac::Key padded{};
                 require(key.size() <= padded.size(), "a long key must be hashed first");
                 std::memcpy(padded.data(), key.data(), key.size());
                 new (self) Session(key.size() ? std::optional(Hmac(padded)) : std::nullopt);
             })
        .def_prop_ro("overhead", &Session::overhead)
        .def("seal", &Session::seal, WithoutGil())
        .def("open", &Session::open, WithoutGil());
}

}  // namespace batskit
