// Progressive edge growth (Hu, Eleftheriou and Arnold), then repair of small stopping sets.
#pragma once

#include <cstdint>
#include <vector>

#include "graph/checks.hpp"

namespace batskit {

// Rows of a graph with these weights and no double edge. A row's weight is missed only where
// keeping it would double an edge. Edges are then swapped, to rid the graph of stopping sets from
// the smallest size up, until a size resists or the search has visited `budget` sets.
std::vector<std::vector<Symbol>> grow_graph(const std::vector<uint32_t>& column_weights,
                                            const std::vector<uint32_t>& row_weights, uint64_t seed,
                                            uint64_t budget);

}  // namespace batskit
