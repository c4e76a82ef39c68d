"""From the flags that describe a code and a network to the model."""

import dataclasses
import os
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

from batskit._base.errors import InputError, warn
from batskit._cli import flags
from batskit._cli.flags import Flag, typed
from batskit._formats.distributions.reader import read_weights
from batskit._formats.distributions.weights import DEGREES, RANKS
from batskit._formats.prefixes import without_prefixes
from batskit._model.code import Code
from batskit._model.fields import checked_field
from batskit._model.graphs.network import GraphNetwork
from batskit._model.networks import (
    DEFAULT_FIELD,
    LineNetwork,
    Network,
    RankDistribution,
    batch_size_for,
    says_it_is_an_estimate,
)
from batskit._model.peg import with_coefficients
from batskit._model.precode_specs import names_a_file
from batskit._model.precodes import Precode

_SIZES = (flags.BATCH_SIZE, flags.FIELD)
_CODE = (flags.PACKETS, *_SIZES, flags.DEGREES, flags.PRECODE, flags.SAMPLING, flags.SYSTEMATIC)
_RELAYS = (
    flags.RECODING,
    flags.RECODING_FIELD,
    flags.RELAY_PACKETS,
    flags.SOURCE_PACKETS,
    flags.INTERLEAVE,
)
_LINE = (flags.HOPS, flags.BURST, *_RELAYS)


@dataclass(frozen=True)
class Model:
    settings: dict[str, Any]  # those of `Code`'s arguments that are known
    networks: list[Network]

    def pick(self, *wanted: Flag) -> dict[str, Any]:
        """These settings, as far as they are known. The packets, if wanted, must be."""
        if flags.PACKETS in wanted and "packets" not in self.settings:
            raise InputError("the size of a block is needed: give --packets, or --code")
        keywords = [flag.keyword for flag in wanted if flag.keyword in self.settings]
        return {keyword: self.settings[keyword] for keyword in keywords}

    @property
    def code(self) -> Code:
        settings = self.pick(*_CODE)
        if "degrees" not in settings and not settings.get("systematic"):
            raise InputError("a degree distribution is needed: give --degrees, or --code")
        return Code(**settings, plan=self.settings.get("plan"))

    @property
    def network(self) -> Network:
        if len(self.networks) > 1:
            warn(f"the code has several networks, and the first is used: {self.networks[0]}")
        return self.networks[0]


def read_model(arguments: Namespace) -> Model:
    """A flag outranks the code file, which outranks what any other file implies."""
    saved = None if arguments.code is None else Code.load(arguments.code)
    given, implied = typed(arguments, _CODE), dict[str, Any]()
    ranks = [read_weights(source, RANKS) for source in arguments.ranks or []]
    for weights in ranks:
        implied |= weights.hints
    if "degrees" in given:
        given["degrees"] = read_weights(given["degrees"], DEGREES)
        implied |= given["degrees"].hints
    spec = given.get("precode", "none")
    if names_a_file(spec) and os.path.exists(without_prefixes(spec)):
        given["precode"] = precode = Precode.load(spec)
        implied["packets"] = precode.dimension
        if precode.field > 2:
            implied["field"] = precode.field
    from_file = {flag.keyword: getattr(saved, flag.keyword) for flag in _CODE} if saved else {}
    if saved and saved.systematic:  # they follow from the packets
        del from_file["degrees"]
    settings = {"field": DEFAULT_FIELD} | implied | from_file | given
    if saved and settings["sampling"] == "planned":  # no flag holds a plan
        settings["plan"] = saved.plan
    if saved and "precode" not in given and isinstance(saved.precode, Precode):
        settings["precode"] = _over(saved.precode, checked_field(settings["field"]))

    laws = [
        RankDistribution(weights, is_estimate=says_it_is_an_estimate(source))
        for weights, source in zip(ranks, arguments.ranks or [], strict=True)
    ]
    networks = _networks(arguments, laws, saved)
    settings["batch_size"] = batch_size_for(networks, settings.get("batch_size"))
    return Model(settings, networks)


def _over(precode: Precode, field: int) -> Precode:
    if precode.field in (field, 2):
        return precode
    warn(f"the precode keeps its graph, and gets new coefficients from GF({field})")
    graph = [[column for column, _ in check] for check in precode.checks]
    return Precode(precode.length, with_coefficients(graph, field, 0), field)


def _networks(
    arguments: Namespace, ranks: list[RankDistribution], saved: Code | None
) -> list[Network]:
    recorded = list(saved.networks) if saved else []
    changes = typed(arguments, _LINE)
    reading = typed(arguments, [flags.LOST, flags.COLUMN, flags.STREAM, flags.FORMAT])
    if reading and not arguments.trace:
        raise InputError(f"--{next(iter(reading))} says how to read a trace; give --trace too")

    # New links keep the relays and the interleaving of the code's first network.
    if changes.get("recoding") == "none":
        changes.setdefault("relay_packets", None)
    options = (_relays_of(recorded[0]) if recorded else {}) | changes
    networks: list[Network] = [LineNetwork(loss, **options) for loss in arguments.loss or []]
    if arguments.trace:
        if arguments.loss:
            options.pop("burst", None)  # it goes with --loss
        networks.append(LineNetwork(trace=arguments.trace, **reading, **options))
    ends = typed(arguments, [flags.SOURCE, flags.SINK, flags.SHARED])
    if arguments.graph:
        networks.append(GraphNetwork(arguments.graph, **ends))
    elif ends:
        raise InputError(f"--{next(iter(ends))} describes a graph; give --graph too")
    networks += ranks
    if len(networks) > 1 and arguments.command.name != "design":
        raise InputError(
            f"{arguments.command.name} takes one network; give --loss or --ranks once, --trace or "
            "--graph"
        )
    if not networks:
        networks = [_changed(one, changes) for one in recorded]
    if not networks:
        raise InputError(
            "a network is needed: give --loss, such as 0.2,0.2, --trace, --graph or --ranks"
        )
    if changes and not any(isinstance(one, LineNetwork) for one in networks):
        flag = "--" + next(iter(changes)).replace("_", "-")
        raise InputError(f"{flag} needs a network given by --loss or --trace")
    return networks


def _relays_of(network: Network) -> dict[str, Any]:
    if not isinstance(network, LineNetwork):
        return {}
    return {flag.keyword: getattr(network, flag.keyword) for flag in _RELAYS}


def _changed(network: Network, changes: dict[str, Any]) -> Network:
    """A code file's network under the flags that were typed."""
    if not isinstance(network, LineNetwork):
        return network
    if "burst" in changes:  # the traces give way to Gilbert's links of the same loss
        changes = changes | {"trace": None}
    return dataclasses.replace(network, **changes)
