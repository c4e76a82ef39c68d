// Room for payloads, aligned to cache lines.
#pragma once

#include <cstdint>
#include <cstring>
#include <memory>
#include <utility>
#include <vector>

#include "codec/packet.hpp"
#include "field/kernel.hpp"

namespace batskit {

// Memory is taken a few slots at a time, when one is first asked for. So a block costs what has
// arrived of it, whatever length its header claims.
class Slots {
  public:
    explicit Slots(size_t bytes) : stride_(padded(bytes, kLine)) {}
    Slots(const Slots&) = delete;

    ~Slots() {
        auto& spare = spare_chunks();
        for (; !chunks_.empty() && spare.size() < kMostSpare; chunks_.pop_back())
            spare.push_back(std::move(chunks_.back()));
    }

    size_t bytes() const { return stride_; }  // of each, in whole lines

    uint8_t* operator()(uint32_t slot) {
        make_place(slot);
        if (!places_[slot]) places_[slot] = take();
        return places_[slot];
    }

    // Lets a slot that is only ever read be the caller's `bytes()` bytes, until `return_loans`.
    void borrow(uint32_t slot, const uint8_t* bytes) {
        make_place(slot);
        if (loans_.empty()) loans_.reserve(places_.size());
        loans_.emplace_back(slot, bytes);
        places_[slot] = const_cast<uint8_t*>(bytes);
    }

    void return_loans(bool keep_copies) {
        // All go back before any copy is made, since memory may run out for that.
        const std::vector<Loan> loans = std::exchange(loans_, {});
        for (const Loan& loan : loans) places_[loan.slot] = nullptr;
        if (!keep_copies) return;
        for (const Loan& loan : loans) std::memcpy((*this)(loan.slot), loan.bytes, stride_);
    }

  private:
    static constexpr size_t kMostSpare = 128;  // chunks: 8 MB for each thread

    struct Loan {
        Loan(uint32_t slot, const uint8_t* bytes) : slot(slot), bytes(bytes) {}
        uint32_t slot;
        const uint8_t* bytes;
    };

    void make_place(uint32_t slot) {
        if (slot >= places_.size()) places_.resize(size_t(slot) + slot / 2 + 64);
    }

    struct Chunk {
        alignas(kLine) uint8_t bytes[kMaxPayload];
    };

    // The next block takes over the last one's chunks: fresh pages cost more than decoding them.
    static std::vector<std::unique_ptr<Chunk>>& spare_chunks() {
        thread_local std::vector<std::unique_ptr<Chunk>> spare;  // MinGW cannot link it as a member
        return spare;
    }

    uint8_t* take() {
        if (left_ < stride_) {
            auto& spare = spare_chunks();
            if (spare.empty()) spare.emplace_back(new Chunk);
            chunks_.push_back(std::move(spare.back()));
            spare.pop_back();
            left_ = sizeof(Chunk);
        }
        left_ -= stride_;
        return std::end(chunks_.back()->bytes) - left_ - stride_;
    }

    size_t stride_, left_ = 0;
    std::vector<uint8_t*> places_;
    std::vector<Loan> loans_;
    std::vector<std::unique_ptr<Chunk>> chunks_;
};

}  // namespace batskit
