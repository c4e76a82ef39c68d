// What fills a node's links. A service knows links only as link/link.hpp shows them.
#pragma once

#include "io/chance.hpp"
#include "io/intake.hpp"
#include "route/next_hops.hpp"

namespace batskit {

// What a node shares with its services.
struct Site {
    Chance draw;
    Intake intake{};
    NextHops hops{};
};

// It is told of the parcels of its own cargo, and of all notes.
class Service : public LinkEvents {
  public:
    virtual const Cargo& cargo() const = 0;
    // The link is about to go.
    virtual void forget(Link& link) = 0;

    // Does what is due, and sends as much as the links allow.
    virtual void advance(Instant now) = 0;
    virtual bool has_waiting(const Link& link) const = 0;
    virtual Instant due() const = 0;

  protected:
    ~Service() = default;
};

}  // namespace batskit
