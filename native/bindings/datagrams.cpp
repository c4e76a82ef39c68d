// The service of datagrams.
#include "bindings/transport.hpp"
#include "compat/tunnels.hpp"
#include "services/datagrams/repair_plan.hpp"
#include "services/datagrams/sessions.hpp"

namespace batskit {
namespace {

using namespace datagrams;

void make_terms(Terms* self, uint16_t delay, double target, double loss, double burst,
                uint8_t links, bool ordered, bool is_one_way) {
    require(target > 0 && target <= 1 && loss >= 0 && burst >= 0, "the terms are out of range");
    const auto rounded_up = [](double value) { return uint8_t(std::min(std::ceil(value), 255.0)); };
    const uint8_t target_code = rounded_up(-4 * std::log2(target));
    new (self) Terms{delay,   target_code, rounded_up(256 * loss), rounded_up(8 * burst), links,
                     ordered, is_one_way};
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
    found["has_no_exit"] = troubles.has_no_exit;
    found["taken"] = stream.taken;
    found["delivered"] = outcome.delivered;
    found["repaired"] = outcome.repaired;
    found["lost"] = outcome.lost;
    found["median_delay"] = outcome.median_delay;
    found["high_delay"] = outcome.high_delay;
    return found;
}

nb::list status_of(const Sessions& self, const End& end, Instant now) {
    nb::list sessions;
    for (const auto& one : self.status(end, now)) {
        nb::dict session;
        session["id"] = one.session;
        session["silence"] = one.silence.count();
        session["delay"] = one.terms.delay;
        session["target"] = one.terms.most_lost();
        session["out"] = to_dict(one.sent);
        session["back"] = to_dict(one.received);
        sessions.append(session);
    }
    return sessions;
}

}  // namespace

void bind_datagrams(nb::module_& module) {
    // A piece must fit whichever carrier has the longest headers, on some later link.
    module.attr("TUNNEL_OVERHEAD") = compat::PlainTunnels::kMostOverhead + Piece::kHeaderBytes;
    module.attr("LEAN_TUNNEL_OVERHEAD") = datagrams::kLeanOverhead;
    module.attr("TUNNEL_CLIENTS") = Clients::kMost;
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
    nb::class_<Terms>(module, "Terms")
        .def("__init__", make_terms, "delay"_a, "target"_a, "loss"_a, "burst"_a, "links"_a,
             "ordered"_a, "is_one_way"_a);
    nb::class_<End>(module, "End")
        .def_rw("one_way_piece_bytes", &End::one_way_piece_bytes)
        .def("take_deliveries", [](End& self) {
            nb::list mail;
            for (auto& [to, outbox] : std::exchange(self.deliveries, {}))
                mail.append(nb::make_tuple(nb::bytes(to.data(), to.size()), std::move(outbox)));
            return mail;
        });
    nb::class_<Sessions>(module, "Tunnels")
        .def("add_end", &Sessions::add_end, "service"_a, "piece_bytes"_a, "terms"_a.none(), "now"_a)
        .def("remove_end", &Sessions::remove_end)
        .def("take_datagrams",
             [](Sessions& self, End& end, const Inbox& inbox, const nb::bytes& where, Instant now) {
                 const std::string name(where.c_str(), where.size());
                 without_gil([&] { self.take_datagrams(end, inbox, name, now); });
             })
        .def("status", status_of)
        .def_prop_ro("memory", &Sessions::memory)
        .def_prop_ro("packets_sent", [](const Sessions& self) { return self.totals.packets; })
        .def_prop_ro("batches", [](const Sessions& self) { return self.totals.batches; });
}

}  // namespace batskit
