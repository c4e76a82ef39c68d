"""The batches that are proven enough for a block, where nobody will say that it has arrived."""

import itertools
import warnings

from batskit._analysis.analyze import analyze
from batskit._analysis.planned_ml import least_failure
from batskit._base.errors import BatskitWarning, InputError, counted
from batskit._model.channels import channel_for, fewest_batches, limit_is_exact
from batskit._model.code import Code
from batskit._model.curves import first_meeting
from batskit._model.networks import Network

_ADVICE = "`batskit design --decoder ml` makes a code with a proof, and any systematic code has one"


def proven_batches(code: Code, network: Network, target: float) -> tuple[int, float]:
    """The fewest batches with which ML is proven to fail a block, of any length that the code
    takes, no more often than `target`; and that failure.

    A plan must be sent from its first batch. Of a systematic code without one, any batches will do.
    """
    channel = channel_for(code, network)
    if channel.ranks.is_estimate:
        raise InputError("nothing is proven on estimated ranks; give the batches yourself")
    if not limit_is_exact(channel, code.packets):
        raise InputError(
            "nothing is proven of so many links with bursts; give the batches yourself"
        )
    if code.systematic and not code.plan:
        for batches in itertools.count(fewest_batches(channel, code.packets, target)):
            if (failure := least_failure(channel, code.packets, code.field, batches)) <= target:
                return batches, failure
    if not code.plan:
        raise InputError(f"no bound holds for one code with {code.sampling} sampling; {_ADVICE}")
    with warnings.catch_warnings(action="ignore", category=BatskitWarning):
        curve = analyze(code, network, method="ml-bound", batches=1, target=target)
    needed = first_meeting(curve, target)
    if needed is None or curve.kind == "estimate":
        raise InputError(
            f"the code's plan of {counted(len(code.plan), 'batch')} proves no failure as low as "
            f"{target:g} on this network; {_ADVICE}"
        )
    return needed, curve.at(needed)
