// Incremental elimination on dense rows: rank, innovation and the inverse, in one square of bytes.
#pragma once

#include <cstring>
#include <numeric>
#include <vector>

#include "field/kernel.hpp"

namespace batskit {

// Holds independent equations y[j] = a[j] . x, each solved for one unknown, its pivot. Row j
// gives x[pivot j] as a combination of the columns, where the column of pivot i stands for y[i]
// and a free column for its own unknown.
class Tableau {
  public:
    void reset(const Field& field, size_t width) {
        field_ = &field;
        stride_ = padded(width);
        rows_.clear();
        pivots_.clear();
        pivots_.reserve(width);
        free_.resize(width);
        std::iota(free_.rbegin(), free_.rend(), 0u);
    }

    size_t rank() const { return pivots_.size(); }
    size_t stride() const { return stride_; }
    bool full() const { return free_.empty(); }
    const std::vector<uint32_t>& pivots() const { return pivots_; }
    const std::vector<uint32_t>& free_columns() const { return free_; }
    const uint8_t* row(size_t index) const { return rows_.data() + index * stride_; }

    // Whether an equation of `stride()` bytes follows from those held.
    bool implies(const uint8_t* equation) { return substitute(equation) == free_.rend(); }

    // Keeps an equation of `stride()` bytes, unless it follows from those held.
    bool add(const uint8_t* equation) {
        const auto pivot = substitute(equation);
        if (pivot == free_.rend()) return false;
        pivots_.push_back(*pivot);
        *pivot = free_.back();
        free_.pop_back();
        kernel().exchange(*field_, rows_.data(), stride_, rank(), rank() - 1, pivots_.back());
        return true;
    }

  private:
    // Writes the equation below the last row, with every pivot substituted; returns a free column
    // that it still involves.
    std::vector<uint32_t>::reverse_iterator substitute(const uint8_t* equation) {
        if (full()) return free_.rend();
        const size_t held = rank();
        if (rows_.size() < (held + 1) * stride_) {
            const size_t room = std::min(held + free_.size(), 2 * held + 32);
            rows_.resize(room * stride_);
            factors_.resize(room);
            inputs_.resize(room);
        }
        uint8_t* const result = rows_.data() + held * stride_;
        for (size_t j = 0; j < held; ++j) {
            factors_[j] = equation[pivots_[j]];
            inputs_[j] = row(j);
        }
        factors_[held] = 1;
        inputs_[held] = equation;
        kernel().multiply(*field_, {factors_.data(), 1, held + 1, 0}, inputs_.data(), &result,
                          stride_);
        for (size_t j = 0; j < held; ++j) result[pivots_[j]] ^= factors_[j];
        auto column = free_.rbegin();
        while (column != free_.rend() && !result[*column]) ++column;
        return column;
    }

    const Field* field_ = nullptr;
    size_t stride_ = 0;
    std::vector<uint8_t> rows_, factors_;
    std::vector<const uint8_t*> inputs_;
    std::vector<uint32_t> pivots_, free_;
};

}  // namespace batskit
