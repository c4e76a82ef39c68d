// A node, and the datagrams that go in and out.
#include "node/node.hpp"

#if defined(BATSKIT_SOCKETS)
#include <sys/random.h>
#include <unistd.h>
#else
#include <random>
#endif

#include "bindings/transport.hpp"

namespace batskit {
namespace {

uint64_t system_chance() {
    uint64_t number = 0;
#if defined(BATSKIT_SOCKETS)
    if (getentropy(&number, sizeof number)) throw std::runtime_error("the system gives no entropy");
#else
    std::random_device device;
    number = uint64_t(device()) << 32 | device();
#endif
    return number;
}

void bind_boxes(nb::module_& module) {
    nb::class_<Inbox>(module, "Inbox")
        .def(nb::init<>())
        .def("__len__",
             [](const Inbox& self) { return self.arrivals.size() + self.unauthenticated; })
        .def("fill",
             [](Inbox& self, const std::vector<nb::bytes>& datagrams, Address sender) {
                 size_t bytes = 1;
                 for (const nb::bytes& datagram : datagrams) bytes += datagram.size();
                 uint8_t* place = self.refill(bytes);
                 for (const nb::bytes& datagram : datagrams) {
                     self.arrivals.push_back({{place, datagram.size()}, sender});
                     place = std::copy_n(view_of(datagram).data, datagram.size(), place);
                 }
             })
        .def("add", [](Inbox& self, const nb::bytes& datagram, Address sender,
                       uint32_t session) { self.add_copy(view_of(datagram), sender, session); })
        .def_rw("unauthenticated", &Inbox::unauthenticated)
        .def("first_bytes",
             [](const Inbox& self, size_t count) {
                 const View first = self.arrivals.empty() ? View{} : self.arrivals.front().content;
                 return to_bytes(View{first.data, std::min(first.size, count)});
             })
        .def("contents",
             [](const Inbox& self) {
                 nb::list contents;  // each with its session
                 for (const Inbox::Arrival& arrival : self.arrivals)
                     contents.append(nb::make_tuple(to_bytes(arrival.content), arrival.session));
                 return contents;
             })
        .def("senders", [](const Inbox& self) {
            nb::list senders;
            for (const Inbox::Arrival& arrival : self.arrivals) senders.append(arrival.sender);
            return senders;
        });

    nb::class_<Outbox>(module, "Outbox")
        .def(nb::init<>())
        .def("__len__", [](const Outbox& self) { return self.departures.size(); })
        .def("clear", [](Outbox& self) { self.departures.clear(); })
        .def_rw("session", &Outbox::session)
        .def_rw("is_call", &Outbox::is_call)
        .def("add", [](Outbox& self, const nb::bytes& data) { self.add_copy(view_of(data)); })
        .def("datagrams", [](const Outbox& self) {
            nb::list copies;
            for (const Outbox::Departure& one : self.departures)
                copies.append(nb::bytes(one.envelope.data(), one.envelope_size) +
                              to_bytes(one.content));
            return copies;
        });
}

void bind_intake(nb::module_& module) {
    nb::class_<LossyLink>(module, "LossyLink")
        .def(
            "__init__",
            [](LossyLink* self, uint64_t key, uint64_t at_first, uint64_t after_delivery,
               uint64_t after_loss, const nb::bytes& record) {
                new (self) LossyLink(key, {at_first, after_delivery, after_loss},
                                     std::string(record.c_str(), record.size()));
            },
            "key"_a, "at_first"_a, "after_delivery"_a, "after_loss"_a, "record"_a)
        .def("loses", &LossyLink::loses);

    const auto cause_named = [](const std::string& name) {
        const auto found = std::find(kCauseNames.begin(), kCauseNames.end(), name);
        require(found != kCauseNames.end(), "no cause has this name");
        return Cause(found - kCauseNames.begin());
    };
    nb::class_<Intake>(module, "Intake")
        .def(nb::init<>())
        .def_rw("played", &Intake::played)
        .def_ro("received", &Intake::received)
        .def_ro("admitted", &Intake::admitted)
        .def("admit", &Intake::admit)
        .def("drop", [=](Intake& self, const std::string& cause,
                         uint64_t count) { self.drop(cause_named(cause), count); })
        .def("refuse", [=](Intake& self, const std::string& cause,
                           uint64_t count) { self.refuse(cause_named(cause), count); })
        .def("dropped", [](const Intake& self) {
            nb::dict counts;
            for (size_t cause = 0; cause < kCauseNames.size(); ++cause)
                if (self.dropped[cause]) counts[kCauseNames[cause]] = self.dropped[cause];
            return counts;
        });
}

// For each link from upstream: its address, silence, whether it has reports, and how
// many of its frames were sent and lost.
nb::list callers_of(const Node& node, Instant now) {
    nb::list callers;
    for (const LinkEnd& link : node.links()) {
        if (link.leads_on) continue;
        const LossCounts& counts = link.arrivals().counts();
        callers.append(nb::make_tuple(to_bytes(link.path().peer.address.port_and_host()),
                                      (now - link.heard_at).count(), link.has_reports(),
                                      counts.packets, counts.losses));
    }
    return callers;
}

void bind_link(nb::module_& module) {
    module.attr("MOST_HOPS") = kMostHops;
    module.attr("FRAME_BYTES") = Frame::kOverhead;
    nb::class_<LinkEnd>(module, "Link")
        .def(
            "set_peer",
            [](LinkEnd& self, Address address, size_t mtu, bool is_group) {
                self.set_peer({self.path().peer.socket, address}, mtu, is_group);
            },
            "address"_a, "mtu"_a, "is_group"_a)
        .def("note_refusal", &LinkEnd::note_refusal)
        .def("want_answer", &LinkEnd::want_answer)
        .def("greeting", &LinkEnd::greeting)
        .def("silence", [](LinkEnd& self, Instant now) { return self.path().silence(now).count(); })
        .def_prop_ro("is_awaited",
                     [](const LinkEnd& self) { return self.feedback() == Feedback::kAwaited; })
        .def_prop_ro("has_reports", &LinkEnd::has_reports)
        .def_prop_ro("is_lean", &LinkEnd::is_lean)
        .def("figures", [](LinkEnd& self) {
            const Path& path = self.path();
            nb::dict found;
            found["loss"] = path.loss().measured().loss();
            found["rate"] = 8 * path.rate();
            found["round_trip"] = path.round_trip().measured().count();
            found["reports"] = self.has_reports();
            found["splits_packets"] = path.mtu.splits();
            return found;
        });
}

}  // namespace

void bind_node(nb::module_& module) {
    bind_boxes(module);
    bind_intake(module);
    bind_link(module);
    nb::class_<Node>(module, "Node")
        .def(
            "__init__",
            [](Node* self, std::optional<uint64_t> seed, Instant now) {
                new (self) Node(seed ? seeded(*seed) : system_chance, now);
            },
            "seed"_a.none(), "now"_a)
        .def(
            "set_options",
            [](Node& self, size_t seal_bytes, bool is_encrypted, double cap, size_t mtu) {
                require(cap > 0 && seal_bytes <= kLongestSeal, "the options are out of range");
                self.setting.options = {seal_bytes, is_encrypted, cap, mtu};
            },
            "seal_bytes"_a, "is_encrypted"_a, "cap"_a, "mtu"_a)
        .def("add_hop", &Node::add_hop, "index"_a, "calls"_a)
        .def("remove_hop", &Node::remove_hop)
        .def("next_hop", &Node::next_hop, nb::rv_policy::reference_internal)
        .def("take",
             [](Node& self, const Inbox& inbox, uint32_t socket, Instant now, double wall) {
                 without_gil([&] { self.take(inbox, socket, now, Seconds(wall)); });
             })
        .def("advance",
             [](Node& self, Instant now, double wall) {
                 nb::list mail;
                 for (auto& [to, outbox] :
                      without_gil([&] { return self.advance(now, Seconds(wall)); }))
                     mail.append(nb::make_tuple(to.socket, to.address, std::move(outbox)));
                 return mail;
             })
        .def("due", &Node::due)
        .def("callers", callers_of)
        .def("fresh_seed", [](Node& self) { return self.site.draw(); })
        .def(
            "take_trace",
            [](Node& self, bool is_last) { return to_bytes(self.take_trace(is_last)); },
            "is_last"_a)
        .def_rw("records_trace", &Node::records_trace)
        .def_rw("control_loss", &Node::control_loss)
        .def_rw("returning_loss", &Node::returning_loss)
        .def_prop_ro("is_encrypted",
                     [](const Node& self) { return self.setting.options.is_encrypted; })
        .def_prop_ro("seal_bytes", [](const Node& self) { return self.setting.options.seal_bytes; })
        .def("least_mtu",
             [](const Node& self) {
                 size_t least = self.setting.options.mtu;
                 for (const auto& [hop, link] : self.site.hops.links)
                     least = std::min(least, link->path().mtu.bytes());
                 return least;
             })
        .def_prop_ro("stale", [](const Node& self) { return self.translator.tunnels.stale; })
        .def_prop_ro("intake", [](Node& self) { return &self.site.intake; })
        .def_prop_ro("tunnels", [](Node& self) { return &self.tunnels; })
        .def_prop_ro("sink", [](Node& self) { return &self.files.sink; })
        .def_prop_ro("forwarder", [](Node& self) { return &self.files.onward; })
        .def_prop_ro("returning", [](Node& self) { return &self.files.returning; });
}

}  // namespace batskit
