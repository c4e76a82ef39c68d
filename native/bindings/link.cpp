// Datagrams and links. Each of these objects belongs to one thread.
#include "bindings/datagrams.hpp"
#include "link/node.hpp"

namespace batskit {
namespace {

void bind_boxes(nb::module_& module) {
    nb::class_<Inbox>(module, "Inbox")
        .def(nb::init<>())
        .def("__len__",
             [](const Inbox& self) { return self.arrivals.size() + self.unauthenticated; })
        .def_ro("more_waiting", &Inbox::more_waiting)
        .def("fill",
             [](Inbox& self, const std::vector<nb::bytes>& datagrams, const nb::bytes& sender) {
                 size_t bytes = 1;
                 for (const nb::bytes& datagram : datagrams) bytes += datagram.size();
                 uint8_t* place = self.refill(bytes);
                 for (const nb::bytes& datagram : datagrams) {
                     self.arrivals.push_back({{place, datagram.size()}, to_address(sender)});
                     place = std::copy_n(view_of(datagram).data, datagram.size(), place);
                 }
             })
        .def("senders", [](const Inbox& self) {
            nb::list senders;
            for (const Inbox::Arrival& arrival : self.arrivals)
                senders.append(to_bytes(arrival.sender));
            return senders;
        });

    nb::class_<Outbox>(module, "Outbox")
        .def(nb::init<>())
        .def("__len__", [](const Outbox& self) { return self.departures.size(); })
        .def("add", [](Outbox& self, const nb::bytes& data) { self.add_copy(view_of(data)); })
        .def("split",
             [](Outbox& self, size_t most) {
                 Outbox first;
                 for (; most > 0 && !self.departures.empty(); --most, self.departures.pop_front())
                     first.departures.push_back(std::move(self.departures.front()));
                 return first;
             })
        .def("copy", [](const Outbox& self) { return self; })
        .def("take", [](Outbox& self, size_t most) {
            nb::list taken;
            for (; most > 0 && !self.departures.empty(); --most, self.departures.pop_front())
                taken.append(to_bytes(self.departures.front().content));
            return taken;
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
        .def(nb::init<LossyLink>())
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

void bind_node(nb::module_& module) {
    module.attr("ENVELOPE_BYTES") = kEnvelopeBytes;
    module.attr("FRAME_BYTES") = Frame::kOverhead;
    module.def("is_frame", [](const nb::bytes& datagram) {
        Frame frame;
        return read_frame(view_of(datagram), frame) != Flaw::kForeign;
    });
    nb::class_<Pacer>(module, "Pacer")
        .def(nb::init<>())
        .def("due", &Pacer::due)
        .def("take", [](Pacer& self, size_t most, double rate, double now) {
            size_t count = 0;
            for (; count < most && self.due(rate) <= now; ++count) self.spend(1, rate, now);
            return count;
        });
    nb::class_<Node>(module, "Node")
        .def(
            "__init__",
            [](Node* self, size_t hops, bool keyed, double cap, size_t mtu, uint64_t seed,
               const LossyLink& data, const LossyLink& control, const LossyLink& returning) {
                require(cap > 0 && hops <= Node::kMostLinks,
                        "the cap or the hops are out of range");
                new (self) Node({keyed, cap, mtu}, hops, seed, data, control, returning);
            },
            "hops"_a, "keyed"_a, "cap"_a, "mtu"_a, "seed"_a, "data"_a, "control"_a, "returning"_a)
        .def("take",
             [](Node& self, const Inbox& inbox, uint32_t socket, double now, double wall) {
                 without_gil([&] { self.take(inbox, socket, time_of(now, wall)); });
             })
        .def("advance",
             [](Node& self, double now, double wall) {
                 nb::list mail;
                 for (auto& [route, outbox] :
                      without_gil([&] { return self.advance(time_of(now, wall)); }))
                     mail.append(
                         nb::make_tuple(route.socket, to_bytes(route.address), std::move(outbox)));
                 return mail;
             })
        .def("due", &Node::due)
        .def("fresh_seed", &Node::fresh_seed)
        .def(
            "set_hop",
            [](Node& self, uint32_t hop, const nb::bytes& address, size_t mtu, bool is_group) {
                self.next_hop(hop).set_route({hop, to_address(address)}, mtu, is_group);
            },
            "hop"_a, "address"_a, "mtu"_a, "is_group"_a)
        .def("note_refusal",
             [](Node& self, size_t hop, double now) { self.next_hop(hop).note_refusal(now); })
        .def("silence",
             [](Node& self, size_t hop, double now) { return self.next_hop(hop).silence(now); })
        .def("is_open", [](Node& self, size_t hop) { return self.next_hop(hop).is_open(); })
        .def("is_calling",
             [](Node& self, size_t hop) {
                 return self.next_hop(hop).state() == Link::State::kCalling;
             })
        .def("write_hello", [](Node& self, size_t hop, Outbox& outbox,
                               double now) { self.next_hop(hop).write_hello(outbox, now); })
        .def("call",
             [](Node& self, size_t hop, double now) { self.next_hop(hop).want_answer(now); })
        .def("link",
             [](Node& self, size_t hop) {
                 const Link& link = self.next_hop(hop);
                 nb::dict found;
                 found["loss"] = link.loss().measured().loss();
                 found["rate"] = 8 * link.rate();
                 found["round_trip"] = link.round_trip().known() ? link.round_trip().smoothed() : 0;
                 found["reports"] = link.is_open();
                 found["splits_packets"] = link.mtu().is_reduced();
                 return found;
             })
        .def(
            "take_trace",
            [](Node& self, bool is_last) { return to_bytes(view_into(self.take_trace(is_last))); },
            "is_last"_a)
        .def_rw("records_trace", &Node::records_trace)
        .def_ro("intake", &Node::intake);
}

}  // namespace

void bind_link(nb::module_& module) {
    bind_boxes(module);
    bind_intake(module);
    bind_node(module);
}

}  // namespace batskit
