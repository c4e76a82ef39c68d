#include "graph/peg.hpp"

#include <algorithm>
#include <stdexcept>
#include <tuple>

#include "graph/stopping_sets.hpp"
#include "random.hpp"

namespace batskit {
namespace {

using Lists = std::vector<std::vector<Symbol>>;

constexpr uint32_t kFar = UINT32_MAX;
// Cycles through more checks than this are long enough, and finding them would cost K^2.
constexpr size_t kHorizon = 600;
constexpr uint32_t kLargestStoppingSet = 16;
constexpr int kSwapsPerSet = 40;

bool holds(const std::vector<Symbol>& list, Symbol item) {
    return std::find(list.begin(), list.end(), item) != list.end();
}

class Graph {
  public:
    Graph(size_t length, const std::vector<uint32_t>& row_weights, uint64_t seed)
        : rows_(row_weights.size()), columns_(length), row_weights_(row_weights),
          distance_(row_weights.size(), kFar), random_(seed) {}

    // Joins the symbol to the farthest check that has room, the emptiest of those first.
    void grow_edge(Symbol symbol) {
        const std::vector<Symbol> reached = measure_from(symbol);
        const uint32_t count = uint32_t(rows_.size());
        uint32_t best = 0, ties = 0;
        std::tuple<bool, uint32_t, float> best_merit{false, 0, -1e9f};
        for (uint32_t check = 0; check < count; ++check) {
            if (distance_[check] == 0) continue;
            const float room = 1 - float(rows_[check].size()) / float(row_weights_[check]);
            const std::tuple merit{room > 0, distance_[check], room};
            if (merit < best_merit) continue;
            ties = merit == best_merit ? ties + 1 : 1;
            best_merit = merit;
            if (random_.below(ties) == 0) best = check;
        }
        for (const Symbol check : reached) distance_[check] = kFar;
        rows_[best].push_back(symbol);
        columns_[symbol].push_back(Symbol(best));
    }

    void expurgate(uint64_t budget) {
        for (uint32_t size = 2; size <= kLargestStoppingSet; ++size) {
            for (;;) {
                const Checks checks = freeze();
                StoppingSetSearch search(checks, size, budget);
                const Lists found = search.starting_in(0, checks.length(), 16);
                budget = search.budget();
                if (found.empty()) break;
                for (const auto& set : found)
                    if (!break_up(set, size, budget)) return;
            }
        }
    }

    const Lists& rows() const { return rows_; }

  private:
    // Fills in `distance_` breadth first, and returns the checks that it reached.
    std::vector<Symbol> measure_from(Symbol symbol) {
        std::vector<Symbol> queue = columns_[symbol];
        for (const Symbol check : queue) distance_[check] = 0;
        const size_t enough = std::min(kHorizon, rows_.size());
        for (size_t head = 0; head < queue.size() && queue.size() < enough; ++head)
            for (const Symbol neighbour : rows_[queue[head]])
                for (const Symbol check : columns_[neighbour]) {
                    if (distance_[check] != kFar) continue;
                    distance_[check] = distance_[queue[head]] + 1;
                    queue.push_back(check);
                }
        return queue;
    }

    Checks freeze() const {
        std::vector<uint32_t> starts{0};
        std::vector<Symbol> symbols;
        for (const auto& row : rows_) {
            symbols.insert(symbols.end(), row.begin(), row.end());
            starts.push_back(uint32_t(symbols.size()));
        }
        std::vector<uint8_t> ones(symbols.size(), 1);
        return Checks(uint32_t(columns_.size()), starts, std::move(symbols), std::move(ones));
    }

    void move_edge(Symbol symbol, Symbol from, Symbol to) {
        *std::find(columns_[symbol].begin(), columns_[symbol].end(), from) = to;
        rows_[from].erase(std::find(rows_[from].begin(), rows_[from].end(), symbol));
        rows_[to].push_back(symbol);
    }

    size_t four_cycles_through(Symbol symbol) const {
        size_t cycles = 0;
        for (const Symbol check : columns_[symbol])
            for (const Symbol other : rows_[check])
                for (const Symbol second : columns_[other])
                    cycles += other != symbol && second > check && holds(columns_[symbol], second);
        return cycles;
    }

    // Swaps the checks of two edges, one of them in the set, so that both their symbols end up in
    // no small stopping set. No other set changes, so each swap is progress.
    bool break_up(const std::vector<Symbol>& set, uint32_t size, uint64_t& budget) {
        const auto any_of = [&](const std::vector<Symbol>& list) {
            return list[random_.below(uint32_t(list.size()))];
        };
        for (int attempt = 0; attempt < kSwapsPerSet && budget; ++attempt) {
            const Symbol a = any_of(set), b = Symbol(random_.below(uint32_t(columns_.size())));
            const Symbol check_a = any_of(columns_[a]), check_b = any_of(columns_[b]);
            if (holds(columns_[a], check_b) || holds(columns_[b], check_a)) continue;
            const size_t cycles = four_cycles_through(a) + four_cycles_through(b);
            move_edge(a, check_a, check_b);
            move_edge(b, check_b, check_a);
            if (four_cycles_through(a) + four_cycles_through(b) <= cycles) {
                const Checks checks = freeze();
                StoppingSetSearch search(checks, size,
                                         budget - std::min<uint64_t>(budget, columns_.size()));
                const bool clean = !search.any_through(a) && !search.any_through(b);
                budget = search.budget();
                if (clean) return true;
            }
            move_edge(a, check_b, check_a);
            move_edge(b, check_a, check_b);
        }
        return false;
    }

    Lists rows_, columns_;
    const std::vector<uint32_t>& row_weights_;
    std::vector<uint32_t> distance_;
    Random random_;
};

}  // namespace

Lists grow_graph(const std::vector<uint32_t>& column_weights,
                 const std::vector<uint32_t>& row_weights, uint64_t seed, uint64_t budget) {
    const auto impossible = [&](uint32_t weight) {
        return weight < 1 || weight > row_weights.size();
    };
    if (column_weights.size() > kMaxSymbols || row_weights.size() >= kMaxSymbols ||
        std::any_of(column_weights.begin(), column_weights.end(), impossible) ||
        std::count(row_weights.begin(), row_weights.end(), 0u))
        throw std::invalid_argument("no graph has these weights");
    Graph graph(column_weights.size(), row_weights, seed);
    for (size_t symbol = 0; symbol < column_weights.size(); ++symbol)
        for (uint32_t edge = 0; edge < column_weights[symbol]; ++edge)
            graph.grow_edge(Symbol(symbol));
    graph.expurgate(budget);
    return graph.rows();
}

}  // namespace batskit
