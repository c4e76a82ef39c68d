#include "bindings/common.hpp"
#include "simulation/mesh.hpp"
#include "simulation/sliced.hpp"

namespace batskit {
namespace {

using Counts = nb::ndarray<const uint32_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Weights = std::vector<uint64_t>;

void build_channel(Channel* self, const Weights& ranks, const Weights& thresholds,
                   const std::vector<const Hop*>& hops,
                   const std::vector<Weights>& thresholds_by_rank) {
    Channel channel{Discrete(ranks, kChanceBits), Discrete(thresholds, kChanceBits), {}, {}};
    require(thresholds.size() == ranks.size(), "the thresholds do not fit the ranks");
    for (size_t link = 0; link < hops.size(); ++link) {
        const Hop* const hop = hops[link];
        require(hop && hop->moves.size() == ranks.size() * hop->states, "a hop does not fit");
        const bool repeated = link > 0 && hop == hops[link - 1];
        channel.hops.push_back(repeated ? channel.hops.back() : std::make_shared<Hop>(*hop));
    }
    require(hops.empty() || thresholds_by_rank.size() == ranks.size(), "a rank lacks thresholds");
    for (const Weights& weights : thresholds_by_rank) {
        require(weights.size() == ranks.size(), "the thresholds do not fit the ranks");
        channel.thresholds_by_rank.emplace_back(weights, kChanceBits);
    }
    new (self) Channel(std::move(channel));
}

void build(Experiment* self, const SamplingRule& sampling, const Checks* checks,
           std::optional<Ensemble> ensemble, uint32_t trials_per_precode, const Channel& channel,
           std::optional<unsigned> field) {
    require(bool(checks) != bool(ensemble), "give either checks or an ensemble");
    require(sampling.symbols == (checks ? checks->length() : ensemble->length),
            "the sampling and the precode differ in length");
    require(trials_per_precode > 0, "a precode must serve some trial");
    new (self) Experiment{sampling, checks ? std::make_shared<const Checks>(*checks) : nullptr,
                          ensemble, trials_per_precode,
                          channel,  field ? &Field::of(*field) : nullptr};
}

}  // namespace

void bind_simulation(nb::module_& module) {
    module.attr("CHANCE_BITS") = kChanceBits;
    nb::class_<Broadcast>(module, "Broadcast")
        .def(nb::init<uint32_t, uint32_t, uint32_t, std::vector<uint32_t>, std::vector<double>>(),
             "sender"_a, "packets"_a, "units"_a, "hearers"_a, "losses"_a);
    module.def("count_ranks", [](unsigned field, uint16_t batch_size, uint16_t nodes,
                                 const std::vector<Broadcast>& broadcasts, uint64_t seed,
                                 uint64_t first, uint32_t batches) {
        const auto count = [&] {
            return Mesh(Field::of(field), batch_size, nodes, broadcasts)
                .count_ranks(seed, first, batches);
        };
        return to_array(without_gil(count), {nodes, batch_size + size_t(1)});
    });
    nb::class_<Hop>(module, "Hop")
        .def(nb::init<const Weights&, const std::vector<Weights>&>(), "start"_a, "moves"_a);
    nb::class_<Channel>(module, "Channel")
        .def("__init__", build_channel, "ranks"_a, "thresholds"_a, "hops"_a,
             "thresholds_by_rank"_a);
    nb::class_<Experiment>(module, "Experiment")
        .def("__init__", build, "sampling"_a, "checks"_a.none(), "ensemble"_a.none(),
             "trials_per_precode"_a, "channel"_a, "field"_a.none())
        .def(
            "batches_needed",
            [](const Experiment& self, bool ml, uint64_t seed, uint64_t first, uint32_t count,
               uint32_t cap, bool sliced) {
                require(cap < UINT32_MAX, "the cap is too high");
                auto run = ml ? batches_needed<MlTrial> : batches_needed<BpTrial>;
                if (!ml && sliced && can_be_sliced(self)) run = sliced_batches_needed;
                return to_array(without_gil([&] { return run(self, seed, first, count, cap); }),
                                {count});
            },
            "ml"_a, "seed"_a, "first"_a, "count"_a, "cap"_a, "sliced"_a = true)
        .def(
            "inactivations",
            [](const Experiment& self, bool greedy, uint64_t seed, uint64_t first, uint32_t count,
               const std::vector<uint32_t>& at) {
                const auto rule = greedy ? Inactivation::kGreedy : Inactivation::kRandom;
                return to_array(
                    without_gil([&] { return inactivations(self, seed, first, count, at, rule); }),
                    {count, at.size()});
            },
            "greedy"_a, "seed"_a, "first"_a, "count"_a, "at"_a)
        .def("row_operations", row_operations, "seed"_a, "count"_a, "cap"_a, WithoutGil())
        .def("degree_counts",
             [](const Experiment& self, uint64_t seed, uint64_t first, const Counts& batches) {
                 const Span<const uint32_t> span{batches.data(), batches.data() + batches.size()};
                 return to_array(
                     without_gil([&] { return degree_counts(self.sampling, seed, first, span); }),
                     {span.size(), self.sampling.degrees.size()});
             })
        .def(
            "survivors",
            [](const Experiment& self, bool ml, uint64_t seed, uint64_t replica,
               uint16_t population, uint32_t cap, double lowest) {
                const auto run = ml ? survivors<MlTrial> : survivors<BpTrial>;
                return run(self, seed, replica, population, cap, lowest);
            },
            "ml"_a, "seed"_a, "replica"_a, "population"_a, "cap"_a, "lowest"_a, WithoutGil());
}

}  // namespace batskit
