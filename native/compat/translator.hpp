// The plain datagrams: those of releases 1.0 and 1.1, which also serve wherever there is no way
// back. They are turned into parcels and notes here, and back. Nothing else knows of them.
#pragma once

#include "compat/files.hpp"
#include "compat/tunnels.hpp"

namespace batskit::compat {

class Translator final : public OneWayCarrier {
  public:
    Translator(LinkEvents& events, Intake& intake, Instant now)
        : files(events, intake), tunnels(events, intake, now) {}

    // For a datagram that is no frame. Returns whether it is of any kind that is known.
    bool take(View datagram, const FindLink& find_link, Instant now) {
        return files.take(datagram, find_link, now) || tunnels.take(datagram, find_link, now);
    }

    // Those of any other service are lost.
    size_t carry(LinkEnd& link, const Parcel& parcel, Instant now) override {
        if (&parcel.cargo == &files::kCargo) return files.carry(link, parcel, now);
        return &parcel.cargo == &datagrams::kCargo ? tunnels.carry(link, parcel, now) : 0;
    }
    void carry(LinkEnd& link, Note note, Instant now) override {
        files.carry(link, note, now);
        tunnels.carry(link, note, now);
    }

    // `wall` is the time since 1970.
    void set_clock(Seconds wall) {
        tunnels.stamp = uint64_t(std::clamp(wall / 1ms, 0.0, 0x1p48 - 1));
    }
    void restart(const Link& link) { files.forget(link); }
    void forget(const Link& link) {
        files.forget(link);
        tunnels.forget(link);
    }

    PlainFiles files;
    PlainTunnels tunnels;
};

}  // namespace batskit::compat
