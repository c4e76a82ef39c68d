// The service of files. What this node takes itself goes to its sink, and all else is passed on.
#pragma once

#include "services/files/forwarder.hpp"
#include "services/files/sink.hpp"

namespace batskit::files {

class Files final : public Service {
    Site& site_;
    Inlets inlets_;

  public:
    explicit Files(Site& site) : site_(site), sink(site, inlets_), forwarder(site) {}

    const Cargo& cargo() const override { return kCargo; }
    void take_parcel(Link& link, Kind, View content, uint64_t number, Instant now) override;
    void take_note(Link& link, Note note, Instant now) override;
    void write_notes(Link& link, Notes& notes) override;
    void settle(Link& link, Kind, uint64_t tag, bool arrived, Instant) override {
        forwarder.settle(link, tag, arrived);
    }
    void restart(Link& link) override { forwarder.restart(link); }
    void forget(Link& link) override;
    void advance(Instant now) override;
    bool has_waiting(const Link& link) const override { return forwarder.has_waiting(link); }
    Instant due() const override { return std::min(sink.due(), forwarder.due()); }

    Sink sink;
    Forwarder forwarder;
};

}  // namespace batskit::files
