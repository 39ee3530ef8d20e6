"""From goals to parameters, and from parameters to what they guarantee."""

import math
from typing import Any

import numpy as np
from scipy.special import entr

from slsi.protocol.errors import InputError
from slsi.protocol.families.base import MAX_BITS, Family
from slsi.protocol.families.baselines import CorruptedBits
from slsi.protocol.families.secure_minhash import is_sketched
from slsi.protocol.families.universal import Universal, steps_apart
from slsi.protocol.parameters import FALSE_MATCH_LIMIT, Parameters

STRANGERS_A_QUERY = 0.01
"""How many unrelated records a query may return, on average, from the whole database."""


def hiding_options(family: Family, similarity: float, epsilon: float) -> dict[str, Any]:
    """The least change that makes `family` epsilon-secure: at `similarity` and further apart, a
    bit agrees with a chance of at most 1/2 + epsilon (Riazi et al. 2016, definition 5.2)."""
    low, high = sorted((family.measure.same, family.measure.stranger))
    if not (low <= similarity <= high and similarity != family.measure.same and 0 < epsilon < 0.5):
        raise InputError(
            f"epsilon lies between 0 and 0.5, and the {family.measure.name} to hide between "
            f"{low:g} and {high:g}; equal records always agree"
        )
    if isinstance(family, Universal):
        return {"step": similarity / float(steps_apart(0.5 + epsilon))}
    if isinstance(family, CorruptedBits):
        excess = float(family.replace(corruption=0).agreement(similarity)) - 0.5
        return {"corruption": 1 - math.sqrt(epsilon / max(excess, epsilon))}
    if not family.has_k():
        return {}
    base, most = 2 * float(family.replace(k=1).agreement(similarity)) - 1, 2 * epsilon
    if is_sketched(family):  # its power is inside the arcsine
        base, most = similarity, math.sin(math.pi * epsilon)
    return {"k": 1 if base <= most else math.ceil(math.log(most) / math.log(base))}


def bits_needed(parameters: Parameters, records: int) -> int | None:
    """The fewest bits, in 64s, that reach the recall and keep strangers out; None if none do."""
    limit = min(FALSE_MATCH_LIMIT, STRANGERS_A_QUERY / records)
    for bits in range(64, MAX_BITS + 1, 64):
        try:
            longer = parameters.replace(family=parameters.family.replace(bits=bits))
        except InputError:  # not every family comes in every length
            continue
        if longer.match_chance(longer.family.measure.stranger) <= limit:
            return bits
    return None


def information(family: Family, similarity: float) -> float:
    """The mutual information, in bits, of two fingerprints whose bits are fair and independent."""
    p = float(family.agreement(similarity))
    return max(0.0, family.bits * (1 - float(entr(p) + entr(1 - p)) / math.log(2)))


def information_bound(family: Family, similarity: float) -> float:
    """The closed-form bound on `information`: the SLSI paper's theorem 5.2, or for L2, M * E**2."""
    if isinstance(family, Universal):
        return family.bits * math.exp(-((math.pi * similarity / family.step) ** 2))
    p = float(family.agreement(similarity))
    return family.bits * (2 * p - 1) * math.log2(p / (1 - p)) if 0 < p < 1 else math.inf


def lsh_exponent(family: Family, near: float, far: float) -> float:
    """Rho: single-probe tables answer a query among N records in about N**rho steps."""
    return abs(math.log(float(family.agreement(near))) / math.log(float(family.agreement(far))))


def separation(family: Family, near: float, far: float) -> float:
    """The AUC with which counting equal bits tells a pair at `near` from a pair at `far`."""
    nearer, further = family.distance_cdf(near), family.distance_cdf(far)
    ties = np.diff(nearer, prepend=0)
    return float(np.diff(further, prepend=0) @ (nearer - ties / 2))
