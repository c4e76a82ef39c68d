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

// What a packet has done to its batch.
struct Outcome {
    uint32_t rank;
    bool has_raised_it = false;
};

class Inlets {
  public:
    // On a lean link the sender counts on each packet to raise the rank, unless it is told the
    // rank.
    void note_rank(const Arrival& arrival, Outcome outcome) {
        if (arrival.link->feedback() != Feedback::kFull || outcome.rank == 0) return;
        std::deque<Touched>& touched = inlets_[arrival.link].touched;
        const auto is_of_it = [&](const Touched& one) {
            return one.entry.serial == arrival.header.serial;
        };
        if (arrival.link->is_lean() && outcome.has_raised_it &&
            std::none_of(touched.begin(), touched.end(), is_of_it))
            return;
        if (!touched.empty() && is_of_it(touched.back())) touched.pop_back();
        if (touched.size() == kMostTouched) touched.pop_front();
        touched.push_back({arrival.number, {arrival.header.serial, uint16_t(outcome.rank)}});
    }

    // Whether the latest packet on the link was for this node, which sets that no limit.
    void note_end(const Link& link, bool ends_here) { inlets_[&link].ends_here = ends_here; }
    bool ends_here(const Link& link) { return inlets_[&link].ends_here; }

    // Whether the neighbour may be waiting for ranks or for room.
    bool is_expected_by(const Link& link) const { return inlets_.count(&link); }

    // Of the batches whose parcels the sender has yet to hear of, the latest first.
    std::vector<Ranks::Entry> ranks(const Link& link, size_t most) {
        std::deque<Touched>& touched = inlets_[&link].touched;
        while (!touched.empty() && touched.front().number < link.first_unreported())
            touched.pop_front();
        std::vector<Ranks::Entry> entries;
        std::unordered_set<uint16_t> listed;
        for (auto one = touched.rbegin(); one != touched.rend() && listed.size() < most; ++one)
            if (listed.insert(one->entry.serial).second) entries.push_back(one->entry);
        return entries;
    }

    void forget(const Link& link) { inlets_.erase(&link); }

  private:
    struct Touched {
        uint64_t number;
        Ranks::Entry entry;
    };

    struct Inlet {
        std::deque<Touched> touched;  // in the order of arrival
        bool ends_here = false;
    };

    static constexpr size_t kMostTouched = 1024;

    std::map<const Link*, Inlet> inlets_;
};

}  // namespace batskit::files
