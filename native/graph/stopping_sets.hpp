// Exhaustive search for a precode's small stopping sets: sets of symbols that no check meets once.
#pragma once

#include <cstdint>
#include <vector>

#include "graph/checks.hpp"

namespace batskit {

// Grows a set through a check that meets it once, since a stopping set must meet that check again.
class StoppingSetSearch {
  public:
    // The search gives up after visiting `budget` sets.
    StoppingSetSearch(const Checks& checks, uint32_t max_size, uint64_t budget);

    // Collects up to `most` sets whose lowest symbol is in [first, last). Every minimal stopping
    // set is among them; some of the others may be too.
    std::vector<std::vector<Symbol>> starting_in(uint32_t first, uint32_t last, size_t most);

    // Whether some stopping set may hold `symbol`.
    bool any_through(Symbol symbol);

    uint64_t budget() const { return budget_; }  // 0 if the search was cut short

  private:
    void grow(Symbol symbol);

    const Checks& checks_;
    uint32_t max_size_, lowest_ = 0;
    uint64_t budget_;
    size_t most_ = 0;
    std::vector<uint16_t> hits_;  // by check
    uint32_t met_once_ = 0;
    std::vector<uint8_t> barred_;  // by symbol: in the set, or tried in an earlier branch
    std::vector<Symbol> set_, tried_;
    std::vector<std::vector<Symbol>> found_;
};

}  // namespace batskit
