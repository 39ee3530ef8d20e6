"""Verdicts on a paper's claims. A difference counts only if the runs' noise cannot explain it."""

from collections.abc import Mapping
from typing import TypeAlias

from scipy.special import stdtrit

from slsi.scripts.reproduce.results import Claim, Estimate, Verdict

FALSE_ALARM = 0.01
"""The chance that noise alone decides any case of one claim."""
_ROUNDING = 1e-9
_ENOUGH_RUNS = 6

Value: TypeAlias = Estimate | float
Cases: TypeAlias = Mapping[str, tuple[Value, Value]]


def exceeds(claim: str, cases: Cases) -> Claim:
    """That the first of each pair is the greater. It takes most cases for it, and none against."""
    signs = _signs(cases)
    against = [name for name, sign in signs.items() if sign < 0]
    support = sum(sign > 0 for sign in signs.values())
    verdict: Verdict = "holds" if 2 * support > len(cases) else "undecided"
    level = len(cases) - support - len(against)
    evidence = f"{support} for, {len(against)} against, {level} too close to call"
    shown = against or (list(cases) if len(cases) == 1 else [])
    return Claim(claim, "does not hold" if against else verdict, evidence + _widest(cases, shown))


def never_below(claim: str, cases: Cases) -> Claim:
    """That the first of each pair is at least the second."""
    return _unrefuted(claim, cases, [name for name, sign in _signs(cases).items() if sign < 0])


def agrees(claim: str, cases: Cases) -> Claim:
    """That the two of each pair are equal."""
    return _unrefuted(claim, cases, [name for name, sign in _signs(cases).items() if sign])


def dominates(claim: str, ours: Cases, rivals: Cases) -> Claim:
    """That for each rival, one of ours is no worse on the first measure and better on the second.

    Greater is better on both. A rival that is clearly above all of ours on the first refutes it.
    """
    cases = {}
    for rival, (level, score) in rivals.items():
        signs = _signs({name: (pair[0], level) for name, pair in ours.items()})
        if able := [name for name in ours if signs[name] >= 0]:
            best = max(able, key=lambda name: mean(ours[name][1]))
            cases[f"{best} against {rival}"] = ours[best][1], score
        else:
            best = max(ours, key=lambda name: mean(ours[name][0]))
            cases[f"none reaches {rival}"] = ours[best][0], level
    return exceeds(claim, cases)


def _unrefuted(claim: str, cases: Cases, against: list[str]) -> Claim:
    """A few runs can refute little, so their failure to refute confirms nothing."""
    values = [value for pair in cases.values() for value in pair]
    noisy = any(isinstance(v, Estimate) and v.runs < _ENOUGH_RUNS for v in values)
    verdict: Verdict = "undecided" if noisy or not cases else "holds"
    evidence = f"{len(against)} of {len(cases)} against"
    shown = against or (list(cases) if len(cases) == 1 else [])
    return Claim(claim, "does not hold" if against else verdict, evidence + _widest(cases, shown))


def _signs(cases: Cases) -> dict[str, int]:
    """Welch's test of each pair, with Bonferroni's correction: 1, -1, or 0 for too close."""
    signs = {}
    for name, (first, second) in cases.items():
        noisy = [v for v in (first, second) if isinstance(v, Estimate) and v.error > _ROUNDING]
        reach = _ROUNDING
        if noisy:
            variance = sum(v.error**2 for v in noisy)
            freedom = variance**2 / sum(v.error**4 / (v.runs - 1) for v in noisy)
            reach = float(stdtrit(freedom, 1 - FALSE_ALARM / 2 / len(cases))) * variance**0.5
        gap = mean(first) - mean(second)
        signs[name] = (gap > reach) - (gap < -reach)
    return signs


def _widest(cases: Cases, names: list[str]) -> str:
    if not names:
        return ""
    name = max(names, key=lambda name: abs(mean(cases[name][0]) - mean(cases[name][1])))
    return f"; {name}: {mean(cases[name][0]):.3g} beside {mean(cases[name][1]):.3g}"


def mean(value: Value) -> float:
    return value.value if isinstance(value, Estimate) else float(value)
