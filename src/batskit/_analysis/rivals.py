"""The failure of the other schemes for a line, when every link carries so many packets a block."""

import math

import numpy as np
from scipy.special import betaincc, xlog1py, xlogy

from batskit._analysis.logs import log_choose
from batskit._analysis.long_plans import dense_failure
from batskit._model.curves import Floats


def end_to_end(sent: int, packets: int, loss: float, hops: int) -> float:
    """An ideal fountain, and relays that forward."""
    return float(betaincc(packets, sent - packets + 1, (1 - loss) ** hops))


def hop_by_hop(sent: int, packets: int, loss: float, hops: int) -> float:
    """An ideal code that every relay decodes."""
    return any_of((end_to_end(sent, packets, loss, 1), hops))


def one_generation(sent: int, packets: int, loss: float, hops: int, field: int) -> float:
    """The source sends its packets and then combinations, and relays send combinations. Every link
    must keep the full rank."""
    first = dense_failure(_binomial(packets, loss), _binomial(sent - packets, 1 - loss), field)
    later = dense_failure(_binomial(packets, 1), _binomial(sent, 1 - loss), field)
    return any_of((first, 1), (later, hops - 1))


def any_of(*failures: tuple[float, int]) -> float:
    """From the chances of independent failures, each with its number of tries."""
    return -math.expm1(sum(xlog1py(tries, -min(chance, 1)) for chance, tries in failures))


def _binomial(trials: int, chance: float) -> Floats:
    k = np.arange(trials + 1)
    return np.asarray(
        np.exp(log_choose(trials, k) + xlogy(k, chance) + xlog1py(trials - k, -chance))
    )
