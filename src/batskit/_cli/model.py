"""From the flags that describe a code and a network to the model."""

import os
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

from batskit._base.errors import InputError, warn
from batskit._cli.parser import given
from batskit._formats.distributions import read_weights
from batskit._formats.weights import DEGREES, RANKS
from batskit._model.code import Code
from batskit._model.fields import checked_field
from batskit._model.networks import (
    DEFAULT_FIELD,
    LineNetwork,
    Network,
    RankDistribution,
    batch_size_for,
)
from batskit._model.peg import with_coefficients
from batskit._model.precode_specs import names_a_file
from batskit._model.precodes import Precode

_CODE = "packets batch_size field degrees precode sampling"
_LINE = "hops recoding relay_packets"


@dataclass(frozen=True)
class Model:
    settings: dict[str, Any]  # those of `Code`'s arguments that are known
    networks: list[Network]

    def pick(self, names: str) -> dict[str, Any]:
        """These settings, as far as they are known. Packets, if named, must be."""
        if "packets" in names and "packets" not in self.settings:
            raise InputError("the size of a block is needed: give --packets, or --code")
        return {name: self.settings[name] for name in names.split() if name in self.settings}

    @property
    def code(self) -> Code:
        settings = self.pick(_CODE)
        if "degrees" not in settings:
            raise InputError("a degree distribution is needed: give --degrees, or --code")
        return Code(**settings)

    @property
    def network(self) -> Network:
        if len(self.networks) > 1:
            warn(f"the code has several networks, and the first is used: {self.networks[0]}")
        return self.networks[0]


def read_model(arguments: Namespace) -> Model:
    """A flag outranks the code file, which outranks what a MATLAB or alist file implies."""
    saved = None if arguments.code is None else Code.load(arguments.code)
    typed, implied = given(arguments, _CODE), dict[str, Any]()
    ranks = [read_weights(source, RANKS) for source in arguments.ranks or []]
    for weights in ranks:
        implied |= weights.hints
    if "degrees" in typed:
        typed["degrees"] = read_weights(typed["degrees"], DEGREES)
        implied |= typed["degrees"].hints
    if names_a_file(spec := typed.get("precode", "none")) and os.path.exists(spec):
        typed["precode"] = precode = Precode.load(spec)
        implied |= {"packets": precode.dimension} | (
            {"field": precode.field} if precode.field > 2 else {}
        )
    from_file = {name: getattr(saved, name) for name in _CODE.split()} if saved else {}
    settings = {"field": DEFAULT_FIELD} | implied | from_file | typed
    if saved and "precode" not in typed and isinstance(saved.precode, Precode):
        settings["precode"] = _over(saved.precode, checked_field(settings["field"]))

    networks = _networks(arguments, [RankDistribution(weights) for weights in ranks], saved)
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
    changes = given(arguments, _LINE)

    def line(loss: Any, like: Network | None) -> LineNetwork:
        kept = given(Namespace(**vars(like)), _LINE) if like else {}
        return LineNetwork(loss, **kept | changes)

    networks: list[Network] = [
        line(loss, next(iter(recorded), None)) for loss in arguments.loss or []
    ]
    networks += ranks
    if len(networks) > 1 and arguments.command != "design":
        raise InputError(f"{arguments.command} takes one network; give --loss or --ranks once")
    if not networks:
        for one in recorded:
            if isinstance(one, LineNetwork):
                alike = "hops" in changes and len(set(one.loss)) == 1
                one = line(one.loss[0] if alike else one.loss, one)
            networks.append(one)
    if not networks:
        raise InputError("a network is needed: give --loss, such as 0.2,0.2, or --ranks")
    if changes and not any(isinstance(one, LineNetwork) for one in networks):
        raise InputError(
            f"--{next(iter(changes)).replace('_', '-')} needs a network given by --loss"
        )
    return networks
