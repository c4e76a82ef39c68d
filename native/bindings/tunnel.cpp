// The tunnel. Its sessions belong to one thread.
#include "bindings/datagrams.hpp"
#include "tunnel/repair_plan.hpp"
#include "tunnel/sessions.hpp"

namespace batskit {
namespace {

using namespace tunnel;

Sessions& add_tunnels(Node& node, Role role, size_t piece_bytes, uint16_t delay, double target,
                      double loss, double burst, uint8_t links, bool ordered, double now,
                      double wall) {
    require(target > 0 && loss >= 0 && burst >= 0, "the terms are out of range");
    const auto rounded_up = [](double value) { return uint8_t(std::min(std::ceil(value), 255.0)); };
    const Terms terms{
        delay,  code_for_target(target), rounded_up(256 * loss), rounded_up(8 * burst), links,
        ordered};
    const auto sessions =
        std::make_shared<Sessions>(node, role, piece_bytes, terms, time_of(now, wall));
    node.add(sessions);
    return *sessions;
}

nb::dict to_dict(const Sessions::StreamStatus& stream) {
    const auto& [troubles, outcome, states] = stream.status;
    nb::list links;
    for (const LinkState& link : states)
        links.append(
            nb::make_tuple(link.loss / 65536.0, link.burst / 256.0, link.redundancy / 256.0));
    nb::dict found;
    found["links"] = links;
    found["has_reports"] = stream.is_measured;
    found["falls_short"] = troubles.falls_short;
    found["overloaded"] = troubles.overloaded;
    found["splits_packets"] = troubles.splits;
    found["taken"] = stream.taken;
    found["delivered"] = outcome.delivered;
    found["repaired"] = outcome.repaired;
    found["lost"] = outcome.lost;
    found["median_delay"] = outcome.median_delay;
    found["high_delay"] = outcome.high_delay;
    return found;
}

}  // namespace

void bind_tunnel(nb::module_& module) {
    module.attr("TUNNEL_OVERHEAD") = kMostOverhead + Piece::kHeaderBytes;
    module.attr("TUNNEL_CLIENTS") = Sessions::kMostClients;
    nb::enum_<Role>(module, "Role")
        .value("entry", Role::kEntry)
        .value("relay", Role::kRelay)
        .value("exit", Role::kExit);
    module.def(
        "plan_repair",
        [](double loss, double burst, uint8_t depth, uint8_t symbols, double unmended,
           double target, uint8_t most) {
            require(loss >= 0 && loss < 1 && depth > 0 && symbols > 0,
                    "the link or the batch is out of range");
            const RepairPlan plan =
                plan_repair(Gilbert::of(loss, burst), depth, symbols, unmended, target, most);
            return std::pair(plan.packets, plan.residual);
        },
        "loss"_a, "burst"_a, "depth"_a, "symbols"_a, "unmended"_a, "target"_a, "most"_a);
    nb::class_<Sessions>(module, "Tunnels")
        .def("take_datagrams",
             [](Sessions& self, const Inbox& inbox, const nb::bytes& where, double now) {
                 const std::string name(where.c_str(), where.size());
                 without_gil([&] { self.take_datagrams(inbox, name, time_of(now, 0).now); });
             })
        .def(
            "take_deliveries",
            [](Sessions& self) {
                nb::list mail;
                for (auto& [to, outbox] : std::exchange(self.deliveries, {}))
                    mail.append(nb::make_tuple(nb::bytes(to.data(), to.size()), std::move(outbox)));
                return mail;
            })
        .def("status",
             [](const Sessions& self, double now) {
                 nb::list sessions;
                 for (const auto& one : self.status(now)) {
                     nb::dict session;
                     session["id"] = one.session;
                     session["silence"] = one.silence;
                     session["delay"] = one.terms.delay;
                     session["target"] = target_of(one.terms.target);
                     session["out"] = to_dict(one.sent);
                     session["back"] = to_dict(one.received);
                     sessions.append(session);
                 }
                 return sessions;
             })
        .def_ro("stale", &Sessions::stale)
        .def_prop_ro("memory", &Sessions::memory)
        .def_prop_ro("packets_sent", &Sessions::packets_sent)
        .def_prop_ro("batches_sent", &Sessions::batches_sent);
    module.def("add_tunnels", add_tunnels, "node"_a, "role"_a, "piece_bytes"_a, "delay"_a,
               "target"_a, "loss"_a, "burst"_a, "links"_a, "ordered"_a, "now"_a, "wall"_a,
               nb::rv_policy::reference, nb::keep_alive<0, 1>());
}

}  // namespace batskit
