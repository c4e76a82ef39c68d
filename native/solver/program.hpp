// Row operations, recorded on coefficients and replayed on payloads.
#pragma once

#include <algorithm>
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

    // Adds a step for the caller to fill in; its matrix has no padding.
    Draft append(size_t rows, size_t columns) {
        steps_.push_back({coefficient_count_, slot_count_, uint32_t(rows), uint32_t(columns)});
        const Step& step = steps_.back();
        coefficient_count_ += rows * columns;
        slot_count_ += rows + columns;
        if (coefficients_.size() < coefficient_count_) coefficients_.resize(2 * coefficient_count_);
        if (slots_.size() < slot_count_) slots_.resize(2 * slot_count_);
        Slot* const inputs = slots_.data() + step.slots;
        return {coefficients_.data() + step.matrix, inputs, inputs + columns};
    }

    void repeat(size_t first, size_t last) {
        for (; first < last; ++first) steps_.push_back(Step(steps_[first]));
    }

    void move_last_to(size_t index) {
        std::rotate(steps_.begin() + index, steps_.end() - 1, steps_.end());
    }

    // Runs steps [first, last); `locate` gives a slot's `bytes` bytes.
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
                     {coefficients_.data() + step.matrix, step.rows, step.columns, step.columns},
                     places.data(), places.data() + step.columns, bytes);
        }
    }

  private:
    struct Step {
        size_t matrix, slots;
        uint32_t rows, columns;
    };

    std::vector<Step> steps_;
    std::vector<Slot> slots_;
    std::vector<uint8_t> coefficients_;
    size_t slot_count_ = 0, coefficient_count_ = 0;
};

}  // namespace batskit
