// Packets come in, and the ranks of their batches go back.
#pragma once

#include <map>
#include <unordered_set>

#include "link/link.hpp"
#include "services/files/wire.hpp"

namespace batskit::files {

struct Arrival {
    Packet packet;
    FileHeader header;
    Link* link;
    uint64_t number;  // of its parcel
};

class Inlets {
  public:
    void note_rank(const Arrival& arrival, uint32_t rank) {
        if (arrival.link->feedback() != Feedback::kFull) return;
        std::deque<Touched>& touched = touched_[arrival.link];
        if (rank == 0) return;
        if (!touched.empty() && touched.back().entry.serial == arrival.header.serial)
            touched.pop_back();
        if (touched.size() == kMostTouched) touched.pop_front();
        touched.push_back({arrival.number, {arrival.header.serial, uint16_t(rank)}});
    }

    // Whether the neighbour may be waiting for ranks or for room.
    bool is_expected_by(const Link& link) const {
        return touched_.count(&link) || (!link.leads_on && link.feedback() == Feedback::kSample);
    }

    // Of the batches whose parcels the sender has yet to hear of, the latest first.
    std::vector<Ranks::Entry> ranks(const Link& link, size_t most) {
        std::deque<Touched>& touched = touched_[&link];
        while (!touched.empty() && touched.front().number < link.first_unreported())
            touched.pop_front();
        std::vector<Ranks::Entry> entries;
        std::unordered_set<uint16_t> listed;
        for (auto one = touched.rbegin(); one != touched.rend() && listed.size() < most; ++one)
            if (listed.insert(one->entry.serial).second) entries.push_back(one->entry);
        return entries;
    }

    void forget(const Link& link) { touched_.erase(&link); }

  private:
    struct Touched {
        uint64_t number;
        Ranks::Entry entry;
    };

    static constexpr size_t kMostTouched = 1024;

    std::map<const Link*, std::deque<Touched>> touched_;  // in the order of arrival
};

}  // namespace batskit::files
