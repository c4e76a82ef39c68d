#include "bindings/common.hpp"
#include "plans/analysis.hpp"
#include "plans/annealing.hpp"
#include "plans/codewords.hpp"
#include "plans/ladder.hpp"

namespace batskit {
namespace {

using Dimensions = nb::ndarray<const uint16_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

void build_graph(PlanGraph* self, uint32_t symbols, SymbolLists checks, SymbolLists hands) {
    PlanGraph graph{symbols, std::move(checks), std::move(hands)};
    graph.validate();
    new (self) PlanGraph(std::move(graph));
}

// The failure of each graph on one renewal of the sample, which is made for the first of them.
std::vector<double> failures(Sample& sample, const std::vector<PlanGraph>& graphs, uint64_t key) {
    std::vector<double> found;
    FlatGraph flat;
    for (const PlanGraph& graph : graphs) {
        flat.assign(graph);
        if (found.empty()) sample.renew(flat, key);
        double& sum = found.emplace_back();
        for (size_t part = 0; part < sample.parts(); ++part) sum += sample.failure(flat, part);
    }
    return found;
}

PlanGraph checked_anneal(const PlanGraph& graph, const std::vector<Demand>& demands, double work,
                         double first_temperature, double last_temperature, bool fixed_checks,
                         uint64_t key) {
    require(!demands.empty() && !graph.hands.empty(), "annealing needs a sample and a hand");
    for (const Demand& demand : demands) require(demand.first, "a sample is missing");
    for (const SymbolLists* nodes : {&graph.checks, &graph.hands})
        for (const auto& node : *nodes) require(!node.empty(), "a check or a hand is empty");
    require(first_temperature > 0 && last_temperature > 0, "a temperature must be above 0");
    return anneal(graph, demands, {work, first_temperature, last_temperature, fixed_checks}, key);
}

}  // namespace

void bind_plans(nb::module_& module) {
    module.attr("LANES") = kLanes;
    nb::class_<PlanGraph>(module, "PlanGraph")
        .def("__init__", build_graph, "symbols"_a, "checks"_a, "hands"_a)
        .def_ro("symbols", &PlanGraph::symbols)
        .def_ro("checks", &PlanGraph::checks)
        .def_ro("hands", &PlanGraph::hands);

    nb::class_<StoppingSum>(module, "StoppingSum")
        .def(nb::init<const PlanGraph&, const std::vector<double>&, bool>(), "graph"_a, "stuck"_a,
             "exact"_a)
        .def("advance", &StoppingSum::advance, WithoutGil())
        .def("failure", &StoppingSum::failure);

    nb::class_<SubcodeDimensions>(module, "SubcodeDimensions")
        .def(
            "__init__",
            [](SubcodeDimensions* self, unsigned field, const Checks& checks,
               const SymbolLists& hands) {
                new (self) SubcodeDimensions(Field::of(field), checks, hands);
            },
            WithoutGil())
        .def("advance", &SubcodeDimensions::advance, WithoutGil())
        .def("dimensions", [](const SubcodeDimensions& self) {
            return to_array(self.dimensions(), {self.dimensions().size()});
        });
    module.def("log_codewords", [](unsigned field, const Dimensions& dimensions) {
        const Span<const uint16_t> span{dimensions.data(), dimensions.data() + dimensions.size()};
        return to_array(without_gil([&] { return log_codewords(Field::of(field), span); }),
                        {span.size()});
    });

    nb::class_<Sample>(module, "Sample")
        .def("failures", failures, WithoutGil())
        .def("work_per_part", [](const Sample& sample, const PlanGraph& graph) {
            return sample.work_per_part(FlatGraph(graph));
        });
    nb::class_<TrialSample, Sample>(module, "TrialSample")
        .def(nb::init<const Channel&, std::vector<double>, uint32_t, size_t>(), "channel"_a,
             "ratios"_a, "hands"_a, "parts"_a);
    nb::class_<SetSample, Sample>(module, "SetSample")
        .def(nb::init<const std::vector<double>&, uint32_t, size_t, size_t>(), "stuck"_a, "hands"_a,
             "parts"_a, "candidates"_a, WithoutGil());

    module.def("build_ladder", build_ladder, WithoutGil());
    module.def("anneal", checked_anneal, "graph"_a, "demands"_a, "work"_a, "first_temperature"_a,
               "last_temperature"_a, "fixed_checks"_a, "key"_a, WithoutGil());
}

}  // namespace batskit
