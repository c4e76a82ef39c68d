// The service of transfers: files, and the two directions of streams. What this node takes itself
// goes to its sink, and all else is passed on.
#pragma once

#include "services/files/forwarder.hpp"
#include "services/files/sink.hpp"

namespace batskit::files {

class Files final : public Service {
    Site& site_;
    Inlets inlets_;
    NextHops ways_back_;  // the callers to whom answers go

  public:
    explicit Files(Site& site);

    const Cargo& cargo() const override { return kCargo; }
    void take_parcel(Link& link, Kind, View content, uint64_t number, Instant now) override;
    void take_note(Link& link, Note note, Instant now) override;
    void write_notes(Link& link, Notes& notes) override;
    void settle(Link& link, Kind, uint64_t tag, bool arrived, Instant) override {
        leaving_by(link).settle(link, tag, arrived);
    }
    void restart(Link& link) override { leaving_by(link).restart(link); }
    void forget(Link& link) override;
    void advance(Instant now) override;
    bool has_waiting(const Link& link) const override {
        return (link.leads_on ? onward : returning).has_waiting(link);
    }
    Instant due() const override { return std::min({sink.due(), onward.due(), returning.due()}); }

    Sink sink;
    Forwarder onward, returning;

  private:
    Forwarder& leaving_by(const Link& link) { return link.leads_on ? onward : returning; }
    Forwarder& coming_by(const Link& link) { return link.leads_on ? returning : onward; }
    bool ends_here(const Header& header, const Link& from) const;
    Hops ways_back_for(uint64_t answer);
};

}  // namespace batskit::files
