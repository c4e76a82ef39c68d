"""From a plan's graph to a code, with its coefficients."""

import math

from batskit._analysis.planned import stuck_chances
from batskit._base import limits
from batskit._base.core import native
from batskit._design.planned.attempts import Attempt
from batskit._design.requirements import Requirements
from batskit._model import peg
from batskit._model.code import Code, with_plan
from batskit._model.precodes import Precode

Nodes = list[list[int]]  # checks or hands, each with its symbols

_SELDOM = 0.1  # of the batches, that cannot be solved for a full batch's worth of symbols


def code_of(requirements: Requirements, attempt: Attempt, key: int) -> Code:
    """A code with the attempt's checks and hands, in their smallest form. It has no tail yet."""
    symbols, checks, hands = _contracted(attempt.symbols, attempt.checks, attempt.hands)
    while True:
        rows = peg.with_coefficients(checks, requirements.field, key)
        free = peg.free_columns(symbols, rows, requirements.field)
        if len(free) == requirements.packets:
            break
        # Some checks depend on others. Fixing a free symbol at zero mends that, and only helps BP.
        symbols, checks, hands = _contracted(symbols, [*checks, free[-1:]], hands)
    # The source packets go first, as in every precode that batskit builds.
    order = free + sorted(set(range(symbols)) - set(free))
    place = {symbol: index for index, symbol in enumerate(order)}
    rows = [[(place[symbol], value) for symbol, value in row] for row in sorted(rows, key=len)]
    precode = Precode(symbols, rows, requirements.field) if rows else None
    plan = [sorted(place[symbol] for symbol in hand) for hand in hands]
    code = requirements.code(precode, "balanced", {1: 1})
    return with_plan(code, plan)


def _contracted(symbols: int, checks: Nodes, hands: Nodes) -> tuple[int, Nodes, Nodes]:
    """The same graph for BP, with fewer symbols. A check of weight 1 says that its symbol is zero,
    and one of weight 2 that its two symbols are as good as one."""
    nodes = [set(node) for node in checks + hands]
    holders: list[set[int]] = [set() for _ in range(symbols)]
    for index, node in enumerate(nodes):
        for symbol in node:
            holders[symbol].add(index)
    gone = set()
    for index in sorted(range(len(checks)), key=lambda index: len(checks[index])):
        if len(nodes[index]) not in (1, 2):
            continue
        *twin, symbol = sorted(nodes[index])
        if twin and holders[twin[0]] & holders[symbol] != {index}:
            continue  # another node holds both, and would count them as one
        for holder in holders[symbol]:
            nodes[holder].remove(symbol)
            nodes[holder].update(twin)
        for kept in twin:
            holders[kept] = (holders[kept] | holders[symbol]) - {index}
        nodes[index].clear()
        gone.add(symbol)
    place = {symbol: index for index, symbol in enumerate(sorted(set(range(symbols)) - gone))}
    renamed = [sorted(place[symbol] for symbol in node) for node in nodes]
    checks, hands = renamed[: len(checks)], renamed[len(checks) :]
    # A hand whose symbols were all zero carried nothing, so any symbol is a gain.
    return len(place), [check for check in checks if check], [hand or [0] for hand in hands]


def without_a_precode(requirements: Requirements, hands: int) -> Code | None:
    """The plainest plan: as few disjoint hands as hold the block, and then hands of all of it.

    Such large hands are wasted on a worse network. So this is None unless the disjoint hands are
    all that is needed, or nearly every batch arrives whole.
    """
    packets = requirements.packets
    parts = math.ceil(packets / requirements.batch_size)
    short = max(stuck_chances(ranks, requirements.field)[-1] for ranks in requirements.ranks)
    if parts > hands or (parts < hands and short > _SELDOM):
        return None
    if hands * packets > limits.PRECODE_ENTRIES:
        return None
    plan = [range(i * packets // parts, (i + 1) * packets // parts) for i in range(parts)]
    code = requirements.code(None, "balanced", {1: 1})
    return with_plan(code, plan + [range(packets)] * (hands - parts))


def with_a_longer_plan(code: Code, batches: int, key: int) -> Code:
    """The code with some batches from after its plan fixed too."""
    plan = code.plan or ()
    key = native.derive(key, len(plan))
    drawn = [code._sampling_rule.batch(key, batch) for batch in range(len(plan), batches)]
    return with_plan(code, [*plan, *drawn])
