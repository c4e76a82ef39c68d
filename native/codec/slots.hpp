// Room for payloads, aligned to cache lines.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "field/kernel.hpp"

namespace batskit {

// Memory is taken a few slots at a time, when one is first asked for. So a block costs what has
// arrived of it, whatever length its header claims.
class Slots {
  public:
    explicit Slots(size_t bytes) : stride_(padded(bytes, kLine)) {}

    uint8_t* operator()(uint32_t slot) {
        if (slot >= places_.size()) places_.resize(size_t(slot) + slot / 2 + 64);
        if (!places_[slot]) places_[slot] = take();
        return places_[slot];
    }

  private:
    static constexpr size_t kLine = 64, kChunkBytes = 1 << 15;

    uint8_t* take() {
        if (left_ == 0) {
            left_ = (kChunkBytes + stride_ - 1) / stride_;
            chunks_.emplace_back(new uint8_t[left_ * stride_ + kLine]);
            next_ = chunks_.back().get();
            next_ += -reinterpret_cast<uintptr_t>(next_) % kLine;
        }
        --left_;
        return (next_ += stride_) - stride_;
    }

    size_t stride_, left_ = 0;
    uint8_t* next_ = nullptr;
    std::vector<uint8_t*> places_;
    std::vector<std::unique_ptr<uint8_t[]>> chunks_;
};

}  // namespace batskit
