// The loops of the analysis that NumPy cannot do in bulk. Matrices are dense, by rows.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace batskit {

struct Table {
    size_t rows, columns;
    std::vector<double> cells;

    Table(size_t rows, size_t columns) : rows(rows), columns(columns), cells(rows * columns) {}
    double* operator[](size_t row) { return cells.data() + row * columns; }
};

struct TableView {
    size_t rows, columns;
    const double* cells;

    const double* operator[](size_t row) const { return cells + row * columns; }
};

// [a][i]: the weight of a random subset of `size` things meeting a given a of them in i, when
// the subset has d things with weight weights[d].
Table overlaps(const double* weights, size_t count, size_t size);

// The transpose of that linear map: a gradient by the table becomes one by the weights.
std::vector<double> overlaps_transposed(TableView gradient);

// The sum over k of shares[k][c] * (state[.][c - k * shift] moved k times), where a move takes x
// to x + i with probability band[x][i]. `backward` applies the transpose.
Table release(TableView state, TableView band, TableView shares, size_t shift, bool backward);

constexpr size_t kStoppingSizesPerCall = 32;

// Lemma 6 for the (length, l, r) ensemble and stopping sets of size first, first + 1, ...
// start[i][t] weighs such a set on t checks; [i][j] of the result is its weight after j more
// symbols that all peel.
Table extend_stopping_sets(uint32_t length, uint32_t l, uint32_t r, uint32_t first,
                           TableView start);

// Numbers too small to be normal cost a hundred times more, and cannot matter here.
class FlushToZero {
  public:
    FlushToZero();
    ~FlushToZero();

  private:
    [[maybe_unused]] unsigned saved_ = 0;
};

}  // namespace batskit
