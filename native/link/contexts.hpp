// What many parcels of a link share is said until it has been heard, and then named by its slot.
#pragma once

#include <array>
#include <map>

#include "link/short_frames.hpp"

namespace batskit {

// A context in this slot is never remembered.
constexpr uint8_t kNoSlot = UINT8_MAX;

class SentContexts {
  public:
    struct Use {
        uint8_t slot = kNoSlot;
        bool defines = false;
    };

    // Every use must be settled. A slot is not given to another context before that.
    Use use(const Bytes& context) {
        if (latest_ == kNoSlot || slots_[latest_].context != context) latest_ = slot_for(context);
        if (latest_ == kNoSlot) return {kNoSlot, true};
        Slot& slot = slots_[latest_];
        slot.used_at = ++uses_;
        ++slot.under_way;
        return {latest_, !slot.is_known};
    }

    void settle(Use use, bool arrived) {
        if (use.slot >= slots_.size()) return;
        --slots_[use.slot].under_way;
        slots_[use.slot].is_known |= use.defines && arrived;
    }

  private:
    struct Slot {
        Bytes context;
        uint64_t used_at = 0;  // by the count of all uses
        uint32_t under_way = 0;
        bool is_known = false;
    };

    uint8_t slot_for(const Bytes& context) {
        if (const auto found = by_context_.find(context); found != by_context_.end())
            return found->second;
        const auto is_idler = [](const Slot& one, const Slot& other) {
            return std::pair(one.under_way > 0, one.used_at) <
                   std::pair(other.under_way > 0, other.used_at);
        };
        const auto idlest = slots_.size() < kNoSlot
                                ? slots_.emplace(slots_.end())
                                : std::min_element(slots_.begin(), slots_.end(), is_idler);
        if (idlest->under_way > 0) return kNoSlot;
        by_context_.erase(idlest->context);
        *idlest = {context};
        return by_context_[context] = uint8_t(idlest - slots_.begin());
    }

    std::vector<Slot> slots_;
    std::map<Bytes, uint8_t> by_context_;
    uint8_t latest_ = kNoSlot;
    uint64_t uses_ = 0;
};

// Frames may be overtaken, so each slot knows from which number on it has had its context.
class HeardContexts {
  public:
    // Takes the slot, and any context, off the start of a parcel. Returns the context.
    std::optional<View> read(ShortFrame::Form form, uint64_t number, Reader& parcel) {
        uint8_t index, length;
        parcel.field(index);
        if (form == ShortFrame::Form::kNamed) {
            const auto slot = slots_.find(index);
            if (slot == slots_.end() || number < slot->second.since) return std::nullopt;
            return view_into(slot->second.context);
        }
        parcel.field(length);
        const View context = parcel.take(length);
        if (!parcel.sound) return std::nullopt;
        if (index == kNoSlot) return context;
        if (Slot& slot = slots_[index]; number >= slot.defined_by) {
            slot.defined_by = number;
            if (Bytes given = copy_of(context); given != slot.context)
                slot = {given, number, number};
        }
        return context;
    }

  private:
    struct Slot {
        Bytes context;
        uint64_t since = 0, defined_by = 0;
    };

    std::map<uint8_t, Slot> slots_;
};

}  // namespace batskit
