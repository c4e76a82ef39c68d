// The regular LDPC ensemble in the socket model, expurgated by rejection.
#pragma once

#include <stdexcept>

#include "graph/checks.hpp"
#include "graph/stopping_sets.hpp"
#include "random.hpp"

namespace batskit {

struct Ensemble {
    uint32_t length, column_weight, row_weight, min_stopping_set;

    Ensemble(uint32_t length, uint32_t column_weight, uint32_t row_weight,
             uint32_t min_stopping_set)
        : length(length), column_weight(column_weight), row_weight(row_weight),
          min_stopping_set(min_stopping_set) {
        if (length < 1 || length > kMaxSymbols || column_weight < 1 || column_weight > 255 ||
            row_weight <= column_weight || length * column_weight % row_weight ||
            min_stopping_set < 1)
            throw std::invalid_argument("no regular ensemble has these weights");
    }

    // Coefficients are uniform on 1 to `largest_value`.
    Checks draw(Random random, uint8_t largest_value) const {
        // Counts sets visited and edges drawn; it runs out in a second or so.
        uint64_t budget = 50'000'000;
        const uint32_t edges = length * column_weight;
        std::vector<uint32_t> starts;
        for (uint32_t edge = 0; edge <= edges; edge += row_weight) starts.push_back(edge);
        while (budget > edges) {
            std::vector<Symbol> sockets(edges);
            uint32_t edge = 0;
            for (uint32_t symbol = 0; symbol < length; ++symbol) {
                for (uint32_t i = 0; i < column_weight; ++i, ++edge) {
                    const uint32_t place = random.below(edge + 1);
                    sockets[edge] = sockets[place];
                    sockets[place] = Symbol(symbol);
                }
            }
            std::vector<uint8_t> values(edges, 1);
            if (largest_value > 1)
                for (uint8_t& value : values) value += uint8_t(random.below(largest_value));
            Checks checks(length, starts, std::move(sockets), std::move(values));
            if (min_stopping_set == 1) return checks;
            StoppingSetSearch search(checks, min_stopping_set - 1, budget - edges);
            if (search.starting_in(0, length, 1).empty() && search.budget()) return checks;
            budget = search.budget();
        }
        throw std::range_error("no precode without such stopping sets was found");
    }
};

}  // namespace batskit
