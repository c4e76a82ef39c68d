// A precode's sparse parity-check matrix, by rows and by columns.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace batskit {

using Symbol = uint16_t;  // the index of an intermediate symbol

constexpr uint32_t kMaxSymbols = 65000;

template <class T>
struct Span {
    T* first;
    T* last;
    T* begin() const { return first; }
    T* end() const { return last; }
    size_t size() const { return size_t(last - first); }
    T& operator[](size_t index) const { return first[index]; }
};

// A check's state in one word: from the top, its unknown symbols less one, their sum, and its
// index. One subtraction takes a symbol out, and one comparison tells if a single one is left.
class Tally {
  public:
    Tally() = default;
    explicit Tally(uint16_t check) : word_(check - kOne) {}

    void add(Symbol symbol) { word_ += kOne | uint64_t(symbol) << 16; }
    void remove(Symbol symbol) { word_ -= kOne | uint64_t(symbol) << 16; }

    bool ready() const { return word_ < kOne; }
    uint16_t unknowns() const { return uint16_t((word_ >> 48) + 1); }
    Symbol last_symbol() const { return Symbol(word_ >> 16); }
    uint16_t check() const { return uint16_t(word_); }

  private:
    static constexpr uint64_t kOne = uint64_t(1) << 48;
    uint64_t word_;
};

// A column may stand twice in a row, as it does in the socket ensemble.
class Checks {
  public:
    // Most columns have at most this many checks, so peeling visits these without a branch.
    static constexpr size_t kInline = 3;
    // Lighter columns are padded with checks that never fire; several, so as not to queue on one.
    static constexpr uint32_t kDummies = 8;

    struct Column {
        std::array<uint16_t, kInline> checks;
        uint16_t weight;
    };

    Checks() = default;
    // Row i holds entries starts[i] to starts[i + 1]. Throws if an index is out of range.
    Checks(uint32_t length, std::vector<uint32_t> starts, std::vector<Symbol> symbols,
           std::vector<uint8_t> values);
    static Checks none(uint32_t length) { return Checks(length, {0}, {}, {}); }

    uint32_t length() const { return uint32_t(columns_.size()); }
    uint32_t count() const { return uint32_t(starts_.size() - 1); }
    uint32_t heaviest_column() const { return heaviest_; }

    Span<const Symbol> row(uint32_t check) const {
        return {symbols_.data() + starts_[check], symbols_.data() + starts_[check + 1]};
    }
    const uint8_t* values(uint32_t check) const { return values_.data() + starts_[check]; }
    Span<const uint16_t> column(uint32_t symbol) const {
        return {by_column_.data() + column_starts_[symbol],
                by_column_.data() + column_starts_[symbol + 1]};
    }
    const Column* inline_columns() const { return columns_.data(); }

    const std::vector<Tally>& initial_tallies() const { return tallies_; }
    // The tallies of the checks on a single symbol, which are ready from the start.
    const std::vector<Tally>& lone_checks() const { return lone_; }

  private:
    std::vector<uint32_t> starts_, column_starts_;
    std::vector<Tally> tallies_, lone_;
    std::vector<Symbol> symbols_;
    std::vector<uint8_t> values_;
    std::vector<uint16_t> by_column_;
    std::vector<Column> columns_;
    uint32_t heaviest_ = 0;
};

}  // namespace batskit
