"""A design in its setting: what other schemes would cost, and what a worse network would."""

import dataclasses
import math
from typing import Any

import numpy as np

from batskit._base.parallel import Pool
from batskit._design import budget
from batskit._design.candidate import Candidate
from batskit._design.degrees.scoring import rating_of
from batskit._design.requirements import Requirements
from batskit._design.verification import basis_on, verify
from batskit._model.channels import (
    MOST_BATCHES_AT_CAPACITY,
    Channel,
    channel_of_line,
    fewest_batches,
)
from batskit._model.code import Code
from batskit._model.curves import Floats
from batskit._model.lines import Line
from batskit._model.links import Link, gilbert_link
from batskit._model.networks import LineNetwork

_HIGHER_LOSS = 1.25  # times the loss that was designed for
USUAL_BURST = 4  # the mean run of lost packets, which is about that of a Wi-Fi mesh
# Chances that differ by less than this differ by rounding alone; no run of trials could tell.
_ROUNDING = 1e-9
# Interleaving delays every block, so it is suggested only to save this share of the batches, and
# only as deep as saves most of what can be.
_DEPTHS = (2, 4, 8, 16, 32, 64)
_WORTH_INTERLEAVING, _FEWEST_SAVED, _MOST_OF_THE_SAVING = 0.1, 2, 0.75


def ideal_costs(requirements: Requirements, network: LineNetwork) -> dict[str, float | None]:
    """The packets sent for each source packet, at the same block size and target, by two schemes
    with an ideal erasure code: one from end to end, and one that every relay decodes."""
    links = network._line(requirements.batch_size, requirements.field).links
    end_to_end = _ideal_cost(links, requirements, requirements.target)
    # Every link has to deliver the block, so they share the target. The worst sets the pace.
    each_target = -math.expm1(math.log1p(-requirements.target) / len(links))
    by_link = [_ideal_cost((link,), requirements, each_target) for link in set(links)]
    hop_by_hop = None if None in by_link else max(filter(None, by_link))
    return {"end_to_end": end_to_end, "hop_by_hop": hop_by_hop}


def _ideal_cost(links: tuple[Link, ...], requirements: Requirements, target: float) -> float | None:
    """Any K' packets will do for an ideal code. So it meets the limit for batches of one packet,
    which relays pass on as they are. None if it takes too many to count."""
    forwarding = Line(
        links, "systematic", packets=(1,) * len(links), batch_size=1, field=requirements.field
    )
    channel = channel_of_line(forwarding)
    if channel.ranks.capacity * MOST_BATCHES_AT_CAPACITY < requirements.packets:
        return None
    return fewest_batches(channel, requirements.packets, target) / requirements.packets


def batches_if_worse(
    requirements: Requirements,
    network: LineNetwork,
    winner: Candidate,
    seed: int,
    work: float,
    pool: Pool,
) -> dict[str, dict[str, Any] | None]:
    """The batches that the code needs with a quarter more loss, and with loss in runs of 4.

    Each comes with its basis, or is None if the code never reaches its target there. A network
    that the code was designed for keeps the answer that it has.
    """
    links = network._links()
    cases = {
        "higher_loss": [_with_higher_loss(link) for link in links],
        "runs_of_4": [_in_usual_bursts(link) for link in links],
    }
    usual = network._line(requirements.batch_size, requirements.field)
    found: dict[str, dict[str, Any] | None] = {}
    for name, worse_links in cases.items():
        seen = tuple(link.interleaved(network.interleave) for link in worse_links)
        channel = channel_of_line(dataclasses.replace(usual, links=seen))
        known = [i for i, one in enumerate(requirements.channels) if _are_alike(channel, one)]
        if known:
            index = winner.worst if winner.worst in known else known[0]
            basis = basis_on(requirements, winner, index)
            found[name] = {"batches": winner.batches_by_network[index], "basis": basis}
        else:
            each = work / len(cases)
            found[name] = _batches_on(channel, requirements, winner.code, seed, each, pool)
    return found


def useful_interleaving(requirements: Requirements, network: LineNetwork) -> dict[str, int] | None:
    """A depth that wins back most of what bursts cost, and the limit there, if they cost much."""

    def limit_at(depth: int) -> int:
        deeper = dataclasses.replace(network, interleave=depth)
        channel = channel_of_line(deeper._line(requirements.batch_size, requirements.field))
        return fewest_batches(channel, requirements.packets, requirements.target)

    depths = [depth for depth in _DEPTHS if depth > network.interleave]
    if not depths or not any(link.states > 1 for link in network._links()):
        return None
    now, at_best = limit_at(network.interleave), limit_at(depths[-1])
    if now - at_best < max(_WORTH_INTERLEAVING * now, _FEWEST_SAVED):
        return None
    enough = now - _MOST_OF_THE_SAVING * (now - at_best)
    depth = next(depth for depth in depths if limit_at(depth) <= enough)
    return {"interleave": depth, "limit": limit_at(depth)}


def usual_bursts(network: LineNetwork) -> list[float]:
    """For each link that loses packets, the mean run that the case "runs_of_4" gives it."""
    losses = [link.mean_loss() for link in network._links()]
    return [_usual_burst(loss) for loss in losses if loss]


def _usual_burst(loss: float) -> float:
    """Past a loss of 0.8, too few packets arrive to cut the losses into runs of 4."""
    return max(USUAL_BURST, loss / (1 - loss))


def _with_higher_loss(link: Link) -> Link:
    return link.with_more_loss(min(_HIGHER_LOSS * link.mean_loss(), 1.0))


def _in_usual_bursts(link: Link) -> Link:
    loss = link.mean_loss()
    return gilbert_link(loss, _usual_burst(loss))


def _are_alike(first: Channel, second: Channel) -> bool:
    ours, theirs = _chances(first), _chances(second)
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=0, atol=_ROUNDING)


def _chances(channel: Channel) -> Floats:
    """One batch's ranks, and the chains of the links that tie it to the next."""
    chances = [channel.ranks.probabilities]
    for link in channel.memory.links if channel.memory else ():
        if link.memory() > _ROUNDING:
            chances += [link.losses, *link.transitions]
    return np.concatenate(chances)


def _batches_on(
    channel: Channel, requirements: Requirements, code: Code, seed: int, work: float, pool: Pool
) -> dict[str, Any] | None:
    if channel.ranks.capacity * MOST_BATCHES_AT_CAPACITY < requirements.packets:
        return None
    requirements = dataclasses.replace(
        requirements, channels=(channel,), max_inactivations=math.inf
    )
    first_look = rating_of(
        requirements, code, seed ^ 1, work * budget.FIRST_LOOK, closely=False
    ).score
    # A code that needs many times its usual batches has trials that are as much longer.
    measured = verify(requirements, code, first_look, seed, work / max(first_look, 1), pool)
    if measured is None:
        return None
    return {"batches": measured.batches_needed, "basis": measured.basis}
