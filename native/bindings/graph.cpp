#include "bindings/common.hpp"
#include "graph/ensemble.hpp"
#include "graph/peg.hpp"
#include "graph/sampler.hpp"
#include "solver/systematic.hpp"

namespace batskit {
namespace {

using SparseRows = std::vector<std::vector<std::pair<Symbol, uint8_t>>>;

Checks from_rows(uint32_t length, const SparseRows& rows) {
    std::vector<uint32_t> starts{0};
    std::vector<Symbol> symbols;
    std::vector<uint8_t> values;
    for (const auto& row : rows) {
        for (const auto& [symbol, value] : row) {
            symbols.push_back(symbol);
            values.push_back(value);
        }
        starts.push_back(uint32_t(symbols.size()));
    }
    return Checks(length, std::move(starts), std::move(symbols), std::move(values));
}

SparseRows to_rows(const Checks& checks) {
    SparseRows rows(checks.count());
    for (uint32_t check = 0; check < checks.count(); ++check)
        for (size_t i = 0; i < checks.row(check).size(); ++i)
            rows[check].emplace_back(checks.row(check)[i], checks.values(check)[i]);
    return rows;
}

}  // namespace

void bind_graph(nb::module_& module) {
    nb::class_<Checks>(module, "Checks")
        .def("__init__", [](Checks* self, uint32_t length,
                            const SparseRows& rows) { new (self) Checks(from_rows(length, rows)); })
        .def("rows", to_rows)
        .def(
            "free_columns",
            [](const Checks& checks, unsigned field) {
                return free_columns(Field::of(field), checks);
            },
            WithoutGil())
        .def(
            "stopping_sets",
            [](const Checks& checks, uint32_t max_size, uint32_t first, uint32_t last,
               uint64_t budget, size_t most) {
                require(max_size <= 64, "the sets are too large to search for");
                StoppingSetSearch search(checks, max_size, budget);
                auto found = search.starting_in(first, last, most);
                return std::pair(std::move(found), search.budget());
            },
            WithoutGil());

    nb::class_<Ensemble>(module, "Ensemble")
        .def(nb::init<uint32_t, uint32_t, uint32_t, uint32_t>())
        .def(
            "draw",
            [](const Ensemble& ensemble, uint64_t key, uint8_t largest_value) {
                return ensemble.draw(Random(key), largest_value);
            },
            WithoutGil());

    nb::class_<SamplingRule>(module, "SamplingRule")
        .def(nb::init<uint32_t, std::vector<uint32_t>, const std::vector<uint64_t>&, bool,
                      SymbolLists>(),
             "symbols"_a, "degrees"_a, "weights"_a, "balanced"_a, "plan"_a = SymbolLists())
        .def("systematic", &SamplingRule::systematic, "packets"_a, "batch_size"_a)
        .def(
            "batch",
            [](const SamplingRule& rule, uint64_t key, uint32_t batch) {
                Sampler sampler;
                sampler.start(rule, key);
                const Span<const Symbol> symbols = sampler.seek(batch);
                return std::vector<Symbol>(symbols.begin(), symbols.end());
            },
            WithoutGil());

    module.def("grow_graph", grow_graph, WithoutGil());
}

}  // namespace batskit
