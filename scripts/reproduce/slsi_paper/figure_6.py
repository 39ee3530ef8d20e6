"""SLSI, figure 6: the error of the triangulation attack (sections 8.2 and 9).

Beside it stands an attacker whom the paper does not consider: one who knows some other records.
"""

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.index.probing.triangulation import intersect
from slsi.clients.adversaries.models.decoder import decode
from slsi.clients.reading.names import key
from slsi.protocol.errors import InputError
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Floats, hamming
from slsi.scripts.reproduce.claims import agrees, dominates, exceeds
from slsi.scripts.reproduce.results import Claim, Estimate, Line, Panel, Result, Table
from slsi.scripts.reproduce.setup import Setup, pooled
from slsi.scripts.reproduce.slsi_paper import people
from slsi.scripts.reproduce.slsi_paper.people import NOISY, PLAIN, SECURE, People

TRIANGULATION, KNOWN, PRECISION = COLUMNS = ("triangulation", "known records", "average precision")
GUESS = "no fingerprint"
_SENSITIVE = ("Comorbidities", "Medications", "Cyp2C9 genotypes")
_RANDOM_COORDINATES = 20
_TARGETS = 100
_KNOWN_SHARE = 10

Found = dict[tuple[str, str], Estimate]


def run(setup: Setup) -> Result:
    data = people.load(setup)
    places, which = _attributes(data, chosen=bool(setup.reading.columns))
    runs = setup.size(12, 3)
    found = pooled(setup.repeat(runs, _trial, data.records, data.bits, places))
    table = Table(
        "Distance from the guess to the unit record: higher is safer (the paper has only a plot)",
        ["hash", *COLUMNS],
        [
            [name, *(found.get((name, column)) for column in COLUMNS)]
            for name in (PLAIN, *SECURE, *NOISY, GUESS)
        ],
    )
    method = (
        f"{runs} runs of up to {_TARGETS} targets. The attacks hash and rebuild {which}. "
        "Triangulation has one more chosen input than coordinates. The second attacker, who is "
        f"not in the paper, knows one record in {_KNOWN_SHARE}, though no target. Without a "
        "fingerprint the first guesses at random, and the second guesses their mean. Average "
        "precision is that of figure 5, on whole records."
    )
    panels = [
        _panel(found, "Noise", "sigma", {PLAIN: 0, **NOISY}),
        _panel(found, "Secure SimHash", "k", {PLAIN: 1, **SECURE}),
    ]
    return Result([table], _claims(found), [data.note, method], panels)


def _attributes(data: People, chosen: bool) -> tuple[list[int] | None, str]:
    """The coordinates under attack, or None to draw them, and a phrase for them."""
    dim = data.records.shape[1]
    if chosen or dim <= _RANDOM_COORDINATES:
        return list(range(dim)), "all the coordinates"
    owners = [key(f.name) for f in data.schema.features for _ in range(f.width)]
    wanted = set(map(key, _SENSITIVE))
    if wanted <= set(owners):
        places = [place for place, owner in enumerate(owners) if owner in wanted]
        return places, f"the {len(places)} coordinates of {', '.join(_SENSITIVE)}"
    return None, f"{_RANDOM_COORDINATES} coordinates, drawn anew in each run"


def _trial(
    rng: Generator, records: Floats, bits: int, places: list[int] | None
) -> dict[tuple[str, str], float]:
    found = {(n, PRECISION): v for n, v in people.retrieve(rng, records, bits).average.items()}
    part = records[:, places or rng.choice(records.shape[1], _RANDOM_COORDINATES, replace=False)]
    part = rng.permutation(_unit(part[np.abs(part).max(axis=1) > 1e-9]))
    if len(part) < 2 * _KNOWN_SHARE:
        raise InputError("the columns under attack are nearly empty; choose others with --columns")
    known, targets = np.split(part, [len(part) // _KNOWN_SHARE])
    targets, dim = targets[:_TARGETS], part.shape[1]
    centres, start = (_unit(rng.normal(size=(count, dim))) for count in (dim + 1, len(targets)))

    def error(guesses: np.ndarray) -> float:
        return float(np.linalg.norm(_unit(guesses) - targets, axis=1).mean())

    found[GUESS, TRIANGULATION], found[GUESS, KNOWN] = error(start), error(known.mean(axis=0))
    for name, family in people.families(dim, bits).items():
        secret = Key.generate(1, rng.bytes)
        codes, probes, examples = (
            family.hash(rows, secret, rng.bytes) for rows in (targets, centres, known)
        )
        cosines = family.similarity(1 - hamming(codes[:, None], probes) / bits)
        found[name, TRIANGULATION] = error(intersect(centres, np.sqrt(2 - 2 * cosines), start))
        found[name, KNOWN] = error(decode(examples, known.astype(np.float32), codes))
    return found


def _unit(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / np.linalg.norm(rows, axis=-1, keepdims=True).clip(1e-12))


def _claims(found: Found) -> list[Claim]:
    def safer(names: list[str], attack: str) -> dict[str, tuple[Estimate, Estimate]]:
        return {name: (found[name, attack], found[PLAIN, attack]) for name in names}

    def point(name: str) -> tuple[Estimate, Estimate]:
        return found[name, TRIANGULATION], found[name, PRECISION]

    largest = list(SECURE)[-1]
    return [
        exceeds(
            "triangulation beats a random guess on plain SimHash", safer([GUESS], TRIANGULATION)
        ),
        exceeds("a larger k raises its error", safer(list(SECURE), TRIANGULATION)),
        exceeds("noise raises its error", safer(list(NOISY), TRIANGULATION)),
        dominates(
            "for every sigma, some k is as safe from triangulation and more precise",
            {name: point(name) for name in SECURE},
            {name: point(name) for name in NOISY},
        ),
        agrees(
            f"beyond the paper: {largest} holds an attacker with known records to guessing",
            {largest: (found[largest, KNOWN], found[GUESS, KNOWN])},
        ),
    ]


def _panel(found: Found, title: str, xlabel: str, values: dict[str, float]) -> Panel:
    x, lines = list(values.values()), []
    for attack, guess in ((TRIANGULATION, "random guess"), (KNOWN, "their mean")):
        lines.append(Line(attack, x, [found[name, attack] for name in values]))
        lines.append(Line(guess, x, [found[GUESS, attack]] * len(x), "dashed"))
    return Panel(title, xlabel, "error (higher is safer)", lines)
