// How many of a precode's codewords touch each set of planned batches. A set is a number whose bit
// i stands for batch i. "ML on a plan" in docs/theory.md has the symbols that the comments use.
#pragma once

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <vector>

#include "field/kernel.hpp"
#include "graph/sampler.hpp"

namespace batskit {

// d(S) for every set S: the dimension of the codewords that are zero on all hands outside S.
//
// The matrix has a row for each symbol, and a column for each entry of a hand and then for each
// check. It is held in echelon form, with each row's pivot in its last column that is not zero. To
// demand zeros in the last columns is then to ignore the rows whose pivots lie there. To allow any
// values there is to cut those rows short and reduce them again, and each row that vanishes is one
// more dimension. That only adds rows, so a stack undoes it.
class SubcodeDimensions {
  public:
    static constexpr uint32_t kMostHands = 22;

    SubcodeDimensions(const Field& field, const Checks& checks, const SymbolLists& hands)
        : field_(&field), frames_(hands.size() + 1) {
        if (hands.size() > kMostHands) throw std::invalid_argument("the plan is too long");
        require_distinct_symbols(hands, checks.length());
        for (const auto& hand : hands) starts_.push_back(starts_.back() + hand.size());
        const size_t width = starts_.back() + checks.count();
        stride_ = padded(width + 1);
        row_at_.assign(width, kNone);

        std::vector<std::vector<std::pair<size_t, uint8_t>>> entries(checks.length());
        size_t column = 0;
        for (const auto& hand : hands)
            for (const Symbol symbol : hand) entries[symbol].emplace_back(column++, 1);
        for (uint32_t check = 0; check < checks.count(); ++check, ++column)
            for (size_t i = 0; i < checks.row(check).size(); ++i)
                entries[checks.row(check)[i]].emplace_back(column, checks.values(check)[i]);
        uint16_t dimension = 0;
        for (const auto& of_symbol : entries) {
            uint8_t* const row = next_row();
            std::fill_n(row, stride_, 0);
            for (const auto& [place, value] : of_symbol) row[place] ^= value & field.mask;
            dimension += !keep_next_row(width);
        }
        std::fill(frames_.begin(), frames_.end(), Frame{pivots_.size(), dimension});
        dimensions_.push_back(dimension);
    }

    // Goes on for about this many bytes of row operations. Returns the share of the sets done.
    double advance(uint64_t work) {
        const size_t sets = size_t(1) << (starts_.size() - 1);
        for (work_ = 0; dimensions_.size() < sets && work_ < work;) add_next_set();
        return double(dimensions_.size()) / double(sets);
    }

    const std::vector<uint16_t>& dimensions() const { return dimensions_; }

  private:
    static constexpr size_t kNone = SIZE_MAX;

    // The state once the hands from some i on are decided.
    struct Frame {
        size_t rows;
        uint16_t dimension;
    };

    // The next set gains one hand, and loses all those before it.
    void add_next_set() {
        size_t hand = 0;
        while (!(dimensions_.size() >> hand & 1)) ++hand;
        Frame frame = frames_[hand + 1];
        for (; pivots_.size() > frame.rows; pivots_.pop_back()) row_at_[pivots_.back()] = kNone;
        const size_t width = starts_[hand];
        for (size_t column = width; column < starts_[hand + 1]; ++column) {
            if (row_at_[column] == kNone) continue;
            uint8_t* const copy = next_row();
            std::copy_n(row(row_at_[column]), padded(width), copy);
            frame.dimension += !keep_next_row(width);
        }
        frame.rows = pivots_.size();
        std::fill_n(frames_.begin(), hand + 1, frame);
        dimensions_.push_back(frame.dimension);
        work_ += kRowAlignment;
    }

    uint8_t* row(size_t index) { return rows_.data() + index * stride_; }

    uint8_t* next_row() {
        if (rows_.size() <= pivots_.size() * stride_) rows_.resize(rows_.size() + stride_);
        return row(pivots_.size());
    }

    // Reduces the first `width` columns of the next row, and keeps it unless they vanish.
    bool keep_next_row(size_t width) {
        uint8_t* const fresh = row(pivots_.size());
        for (size_t column = width; column-- > 0;) {
            if (!fresh[column]) continue;
            if (row_at_[column] == kNone) {
                row_at_[column] = pivots_.size();
                pivots_.push_back(column);
                return true;
            }
            const uint8_t* const held = row(row_at_[column]);
            const uint8_t factors[] = {
                field_->multiply(field_->inverse[held[column]], fresh[column]), 1};
            const size_t bytes = padded(column + 1);
            kernel_->combine(*field_, factors, held, size_t(fresh - held), 2, fresh, bytes);
            work_ += bytes;
        }
        return false;
    }

    const Field* field_;
    const Kernel* kernel_ = &kernel();
    std::vector<size_t> starts_{0};  // each hand's first column
    size_t stride_;
    std::vector<uint8_t> rows_;
    std::vector<size_t> pivots_, row_at_;  // the column of each row, and the row of each column
    std::vector<Frame> frames_;
    std::vector<uint16_t> dimensions_;
    uint64_t work_ = 0;
};

// From the sums over each set's subsets to the values themselves, in place.
inline void mobius_invert(std::vector<double>& values) {
    for (size_t bit = 1; bit < values.size(); bit *= 2)
        for (size_t first = 0; first < values.size(); first += 2 * bit)
            for (size_t set = first; set < first + bit; ++set) values[set + bit] -= values[set];
}

// ln N_S, the number of codewords that touch exactly S, by Mobius inversion of q^d(S).
//
// The terms have thousands of bits and nearly cancel. So they are inverted a few powers of q at a
// time, in whole numbers that a double holds exactly, and gathered from the top by Horner's rule.
// A sum is rounded only once it is far above all that the lower powers can take from it.
inline std::vector<double> log_codewords(const Field& field, Span<const uint16_t> dimensions) {
    constexpr int kDigitBits = 52 - SubcodeDimensions::kMostHands;
    constexpr double kSettled = 0x1p100;  // lower digits change no bit of a sum this large

    const size_t sets = dimensions.size();
    if (!sets || sets & (sets - 1) || sets > size_t(1) << SubcodeDimensions::kMostHands)
        throw std::invalid_argument("a dimension is needed for each set");
    const int powers = kDigitBits / field.bits + 1;  // in one digit
    const int highest = *std::max_element(dimensions.begin(), dimensions.end());
    const double base = std::ldexp(1, powers * field.bits);
    std::vector<double> digits(sets), sums(sets);
    std::vector<uint16_t> last_power(sets);  // of the last digit in each sum
    for (int lowest = highest / powers * powers; lowest >= 0; lowest -= powers) {
        for (size_t set = 0; set < sets; ++set) {
            const int power = dimensions[set] - lowest;
            digits[set] = power >= 0 && power < powers ? 1 << (power * field.bits) : 0;
        }
        mobius_invert(digits);
        for (size_t set = 0; set < sets; ++set) {
            if (sums[set] > kSettled) continue;
            sums[set] = sums[set] * base + digits[set];
            last_power[set] = uint16_t(lowest);
        }
    }
    sums[0] -= last_power[0] == 0;  // the zero word
    for (size_t set = 0; set < sets; ++set)
        sums[set] = std::log(sums[set]) + last_power[set] * field.bits * std::log(2.0);
    return sums;
}

}  // namespace batskit
