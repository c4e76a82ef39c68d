#include "bindings/common.hpp"
#include "simulation/runs.hpp"

namespace batskit {
namespace {

using Counts = nb::ndarray<const uint32_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Weights = std::vector<uint64_t>;

void build(Experiment* self, const SamplingRule& sampling, const Checks* checks,
           std::optional<Ensemble> ensemble, uint32_t trials_per_precode, const Weights& ranks,
           const Weights& capacities, std::optional<unsigned> field) {
    require(bool(checks) != bool(ensemble), "give either checks or an ensemble");
    require(sampling.symbols == (checks ? checks->length() : ensemble->length),
            "the sampling and the precode differ in length");
    require(trials_per_precode > 0, "a precode must serve some trial");
    new (self) Experiment{sampling,
                          checks ? std::make_shared<const Checks>(*checks) : nullptr,
                          ensemble,
                          trials_per_precode,
                          Discrete(ranks, Experiment::kWeightBits),
                          Discrete(capacities, Experiment::kWeightBits),
                          field ? &Field::of(*field) : nullptr};
}

}  // namespace

void bind_simulation(nb::module_& module) {
    nb::class_<Experiment>(module, "Experiment")
        .def("__init__", build, "sampling"_a, "checks"_a.none(), "ensemble"_a.none(),
             "trials_per_precode"_a, "ranks"_a, "capacities"_a, "field"_a.none())
        .def("batches_needed",
             [](const Experiment& self, bool ml, uint64_t seed, uint64_t first, uint32_t count,
                uint32_t cap) {
                 require(cap < UINT32_MAX, "the cap is too high");
                 const auto run = ml ? batches_needed<MlTrial> : batches_needed<BpTrial>;
                 return to_array(without_gil([&] { return run(self, seed, first, count, cap); }),
                                 {count});
             })
        .def("inactivations",
             [](const Experiment& self, bool greedy, uint64_t seed, uint64_t first, uint32_t count,
                const std::vector<uint32_t>& at) {
                 const auto rule = greedy ? Inactivation::kGreedy : Inactivation::kRandom;
                 return to_array(
                     without_gil([&] { return inactivations(self, seed, first, count, at, rule); }),
                     {count, at.size()});
             })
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
               uint16_t population, uint32_t cap, double floor) {
                const auto run = ml ? survivors<MlTrial> : survivors<BpTrial>;
                return run(self, seed, replica, population, cap, floor);
            },
            WithoutGil());
}

}  // namespace batskit
