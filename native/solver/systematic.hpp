// Where a precode carries its source symbols.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "solver/solver.hpp"

namespace batskit {

// Whether the first `count` columns determine all the others.
inline bool leading_columns_suffice(const Field& field, const Checks& checks, uint32_t count) {
    if (count > checks.length()) return false;
    Solver solver;
    solver.reset(field, checks);
    for (uint32_t symbol = 0; symbol < count; ++symbol) solver.know(Symbol(symbol));
    return solver.advance();
}

// Some columns whose values are free and determine the rest, chosen so that most of the rest peel.
// Their number is the code's dimension.
inline std::vector<Symbol> free_columns(const Field& field, const Checks& checks) {
    const uint32_t at_least = checks.length() - std::min(checks.length(), checks.count());
    if (leading_columns_suffice(field, checks, at_least)) {
        std::vector<Symbol> leading(at_least);
        std::iota(leading.begin(), leading.end(), Symbol(0));
        return leading;
    }
    // Peeling alone names enough columns. The few checks that it does not use most likely bind
    // some of the last ones named, so elimination first tries to do without the others.
    Peeler peeler;
    Random random;
    std::vector<Symbol> named;
    peeler.reset(checks);
    for (peeler.peel(Peeler::Unobserved{}); !peeler.done(); peeler.peel(Peeler::Unobserved{}))
        peeler.reveal(named.emplace_back(peeler.choose(Inactivation::kGreedy, random)));
    for (size_t doubted = 4 * (named.size() - at_least) + 64;; doubted *= 8) {
        std::vector<Symbol> free(named.begin(), named.end() - std::min(doubted, named.size()));
        const bool certain = free.empty();
        Solver solver;
        solver.reset(field, checks);
        for (const Symbol symbol : free) solver.know(symbol);
        solver.inactivate();
        for (const Symbol symbol : solver.free_symbols()) free.push_back(symbol);
        std::sort(free.begin(), free.end());
        if (certain || free.size() == at_least) return free;
    }
}

// The columns that the columns before them do not determine. Unlike `free_columns`, these follow
// from the matrix alone, so the wire format can name them.
inline std::vector<Symbol> source_columns(const Field& field, const Checks& checks,
                                          uint32_t dimension) {
    std::vector<Symbol> columns;
    if (leading_columns_suffice(field, checks, dimension)) {
        columns.resize(dimension);
        std::iota(columns.begin(), columns.end(), Symbol(0));
        return columns;
    }
    Solver solver;
    solver.reset(field, checks);
    solver.inactivate();
    const uint8_t one = 1;
    for (Symbol symbol = 0; !solver.solved(); ++symbol)
        if (solver.add_equation(solver.add_batch({&symbol, &symbol + 1}), &one) != Solver::kUseless)
            columns.push_back(symbol);
    return columns;
}

}  // namespace batskit
