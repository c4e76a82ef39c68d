#include "graph/checks.hpp"

#include <algorithm>
#include <stdexcept>

namespace batskit {

Checks::Checks(uint32_t length, std::vector<uint32_t> starts, std::vector<Symbol> symbols,
               std::vector<uint8_t> values)
    : starts_(std::move(starts)), symbols_(std::move(symbols)), values_(std::move(values)) {
    if (length > kMaxSymbols || starts_.empty() || starts_.size() > kMaxSymbols ||
        starts_.front() != 0 || starts_.back() != symbols_.size() ||
        values_.size() != symbols_.size() || !std::is_sorted(starts_.begin(), starts_.end()))
        throw std::invalid_argument("the rows of the parity-check matrix do not fit together");
    column_starts_.assign(length + 1, 0);
    for (Symbol symbol : symbols_) {
        if (symbol >= length) throw std::invalid_argument("a check names a column out of range");
        heaviest_ = std::max(heaviest_, ++column_starts_[symbol + 1]);
    }
    if (heaviest_ > kMaxSymbols) throw std::invalid_argument("a column is too heavy");

    columns_.resize(length);
    for (uint32_t symbol = 0; symbol < length; ++symbol) {
        column_starts_[symbol + 1] += column_starts_[symbol];
        for (uint32_t slot = 0; slot < kInline; ++slot)
            columns_[symbol].checks[slot] = uint16_t(count() + (symbol + slot) % kDummies);
    }
    // A dummy counts down from 0, and meets too few symbols to wrap round to 1.
    for (uint32_t check = 0; check < count() + kDummies; ++check) tallies_.emplace_back(check);
    by_column_.resize(symbols_.size());
    for (uint32_t check = 0; check < count(); ++check) {
        if (row(check).size() > kMaxSymbols) throw std::invalid_argument("a row is too heavy");
        for (Symbol symbol : row(check)) {
            Column& column = columns_[symbol];
            if (column.weight < kInline) column.checks[column.weight] = uint16_t(check);
            by_column_[column_starts_[symbol] + column.weight++] = uint16_t(check);
            tallies_[check].add(symbol);
        }
        if (tallies_[check].ready()) lone_.push_back(tallies_[check]);
    }
}

}  // namespace batskit
