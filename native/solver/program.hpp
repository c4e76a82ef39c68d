// Row operations, recorded on coefficients and replayed on payloads.
#pragma once

#include <algorithm>
#include <iterator>
#include <vector>

#include "field/kernel.hpp"

namespace batskit {

// A list of steps, each of which sets some slots to a matrix times other slots. What a slot
// holds is up to whoever runs the program.
class Program {
  public:
    using Slot = uint32_t;

    struct Draft {  // valid until the next `append`
        uint8_t* matrix;
        Slot* inputs;
        Slot* outputs;
    };

    void clear() {
        steps_.clear();
        slot_count_ = coefficient_count_ = 0;
    }
    size_t size() const { return steps_.size(); }

    // How often a run multiplies one slot and adds it to another.
    uint64_t row_operations() const {
        uint64_t count = 0;
        for (const Step& step : steps_) count += uint64_t(step.rows) * step.columns;
        return count;
    }

    // Adds a step for the caller to fill in; its matrix has no padding.
    Draft append(size_t rows, size_t columns) {
        steps_.push_back(
            {coefficient_count_, slot_count_, uint32_t(rows), uint32_t(columns), false});
        const Step& step = steps_.back();
        coefficient_count_ += rows * columns;
        slot_count_ += rows + columns;
        if (coefficients_.size() < coefficient_count_) coefficients_.resize(2 * coefficient_count_);
        if (slots_.size() < slot_count_) slots_.resize(2 * slot_count_);
        Slot* const inputs = slots_.data() + step.slots;
        return {coefficients_.data() + step.matrix, inputs, inputs + columns};
    }

    // Makes steps [first, last) hold again after `change` has appended steps that alter some of
    // their inputs; `varies` tells the slots that this reaches. A batch's inputs are mostly
    // right-hand sides, so it is cheaper to take the few others out beforehand, and add them again.
    template <class Varies, class Change>
    void update(size_t first, size_t last, Varies&& varies, Change&& change) {
        std::vector<Step> again;
        std::vector<uint32_t> kept;
        again.reserve(last - first);
        for (size_t index = first; index < last; ++index) {
            const Step step = steps_[index];
            kept.clear();
            for (uint32_t column = 0; column < step.columns; ++column)
                if (varies(slots_[step.slots + column])) kept.push_back(column);
            if (kept.empty()) continue;
            again.push_back(2 * kept.size() < step.columns ? share_of(step, kept) : step);
        }
        std::copy_if(again.rbegin(), again.rend(), std::back_inserter(steps_),
                     [](const Step& step) { return step.adds; });
        change();
        steps_.insert(steps_.end(), again.begin(), again.end());
    }

    void move_last_to(size_t index) {
        std::rotate(steps_.begin() + index, steps_.end() - 1, steps_.end());
    }

    // Runs steps [first, last); `locate` gives a slot's `bytes` bytes, which after
    // an `update` must be whole lines.
    template <class Locate>
    void run(const Field& field, size_t first, size_t last, size_t bytes, Locate&& locate) const {
        const auto multiply = kernel().multiply;
        std::vector<uint8_t*> places;
        for (size_t index = first; index < last; ++index) {
            const Step& step = steps_[index];
            const size_t count = step.columns + step.rows;
            if (places.size() < count) places.resize(2 * count);
            for (size_t i = 0; i < count; ++i) places[i] = locate(slots_[step.slots + i]);
            multiply(field,
                     {coefficients_.data() + step.matrix, step.rows, step.columns, step.columns,
                      step.adds},
                     places.data(), places.data() + step.columns, bytes);
        }
    }

  private:
    struct Step {
        size_t matrix, slots;
        uint32_t rows, columns;
        bool adds;
    };

    // A step, not yet in the list, that adds what these columns contribute to another.
    Step share_of(const Step& whole, const std::vector<uint32_t>& columns) {
        const Draft draft = append(whole.rows, columns.size());
        const Slot* const slots = &slots_[whole.slots];
        const uint8_t* row = &coefficients_[whole.matrix];
        std::copy_n(slots + whole.columns, whole.rows, draft.outputs);
        for (size_t i = 0; i < columns.size(); ++i) draft.inputs[i] = slots[columns[i]];
        for (size_t r = 0, i = 0; r < whole.rows; ++r, row += whole.columns)
            for (const uint32_t column : columns) draft.matrix[i++] = row[column];
        Step share = steps_.back();
        steps_.pop_back();
        share.adds = true;
        return share;
    }

    std::vector<Step> steps_;
    std::vector<Slot> slots_;
    std::vector<uint8_t> coefficients_;
    size_t slot_count_ = 0, coefficient_count_ = 0;
};

}  // namespace batskit
