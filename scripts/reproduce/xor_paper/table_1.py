"""XOR SimHash, table 1: recall on Quora, and how well two attackers tell close pairs."""

import math

from slsi.clients.reading.fitting.texts import EMBEDDING_DIM
from slsi.protocol.families import make_family
from slsi.scripts.reproduce.claims import agrees, dominates, exceeds
from slsi.scripts.reproduce.results import Cell, Claim, Estimate, Line, Panel, Result, Table
from slsi.scripts.reproduce.setup import Setup, pooled
from slsi.scripts.reproduce.xor_paper import quora
from slsi.scripts.reproduce.xor_paper.quora import ATTACKERS, RECALL, Band, best

PAPER = {  # recall@10, AUC@0.5 and AUC@0.3, as printed
    "plain": (0.958, 0.999, 0.931),
    "random codes": (0.000, 0.468, 0.480),
    "RR, alpha 1": (0.059, 0.600, 0.622),
    "RR, alpha 2.5": (0.924, 0.972, 0.844),
    "noise 0.01": (0.947, 0.998, 0.904),
    "noise 0.05": (0.100, 0.819, 0.692),
    "k 2, 256 bits": (0.936, 0.847, 0.632),
    "k 2, 512 bits": (0.961, 0.875, 0.692),
    "k 3, 512 bits": (0.909, 0.780, 0.542),
    "k 4, 256 bits": (0.631, 0.584, 0.522),
    "k 4, 512 bits": (0.780, 0.463, 0.482),
}
PAPER_EXACT_RECALL = 0.974
_PAPER_DIM, _PAPER_PAIRS = 768, 50_000
_HALF, _LOW, _STRANGERS = "AUC@0.5", "AUC@0.3", "AUC@0.5 below 0.7"
_BANDS = (_HALF, _LOW, _STRANGERS)
_HEADLINE = "k 4, 512 bits"

_SHAPE = {"dim": EMBEDDING_DIM, "bits": 256}
_NOISY = {
    **{f"RR, alpha {a:g}": make_family("rr-simhash", alpha=a, **_SHAPE) for a in (1, 2.5)},
    **{
        f"noise {sigma}": make_family(
            "noise-before", sigma=sigma * math.sqrt(_PAPER_DIM / EMBEDDING_DIM), **_SHAPE
        )
        for sigma in (0.01, 0.05)
    },
}
_SECURE = {
    f"k {k}, {bits} bits": quora.simhash(k, bits)
    for k, bits in ((2, 256), (2, 512), (3, 512), (4, 256), (4, 512))
}
_FAMILIES = {
    "plain": quora.simhash(1, 256),
    "random codes": make_family("random", **_SHAPE),
    **_NOISY,
    **_SECURE,
}

Found = dict[tuple[str, ...], Estimate]


def run(setup: Setup) -> Result:
    data, runs, pairs = quora.load(setup), setup.size(6, 3), setup.size(4000, 500)
    bands = {
        _HALF: Band(0.5, mlp=not setup.quick),
        _LOW: Band(0.3, mlp=not setup.quick),
        _STRANGERS: Band(0.5, 0.7, mlp=False),
    }
    found = pooled(setup.repeat(runs, quora.score, data, _FAMILIES, bands, pairs))
    recalls: list[list[Cell]] = [["exact cosine", data.exact_recall(), PAPER_EXACT_RECALL]]
    recalls += [[name, found[name, RECALL], PAPER[name][0]] for name in _FAMILIES]
    tables = [
        Table(RECALL, ["hash", "ours", "paper"], recalls),
        _attacks(found, _HALF, "is the cosine at least 0.5?", 1),
        _attacks(found, _LOW, "is it at least 0.3?", 2),
        _attacks(found, _STRANGERS, "as the first, without the paper's neighbours", None),
    ]
    close = _PAPER_PAIRS * found[_HALF,].value
    method = (
        f"{runs} runs. The attackers train and test on different questions, with up to {pairs:,} "
        f"close and {pairs:,} far pairs each. Here {_PAPER_PAIRS:,} random pairs, the paper's "
        f"sample, would hold about {close:,.0f} at cosine 0.5, so a blind attacker's AUC would "
        f"have a standard error of {1 / math.sqrt(12 * max(close, 1)):.2f}. The noise is scaled "
        f"to the length that it has in {_PAPER_DIM} dimensions."
    )
    return Result(tables, _claims(found), [data.note, method], [_panel(found)])


def _attacks(found: Found, band: str, question: str, place: int | None) -> Table:
    attackers = [a for a in ATTACKERS if ("plain", band, a) in found]
    rows: list[list[Cell]] = [
        [name, *(found[name, band, a] for a in attackers), PAPER[name][place] if place else None]
        for name in _FAMILIES
    ]
    return Table(f"{band}: {question}", ["hash", *attackers, "paper"], rows)


def _claims(found: Found) -> list[Claim]:
    def point(name: str) -> tuple[Estimate, Estimate]:
        leak = best(found, name, _HALF)
        return found[name, RECALL], Estimate(1 - leak.value, leak.error, leak.runs)

    return [
        agrees(
            "random codes score at chance",
            {
                ", ".join(case[1:]): (value, 0.5)
                for case, value in found.items()
                if case[0] == "random codes" and case[1] in _BANDS
            },
        ),
        agrees(
            f"at {_HEADLINE}, the attacker is at chance",
            {band: (best(found, _HEADLINE, band), 0.5) for band in _BANDS},
        ),
        exceeds(
            "XOR leaks less than plain SimHash",
            {name: (best(found, "plain", _HALF), best(found, name, _HALF)) for name in _SECURE},
        ),
        dominates(
            "for each noisy baseline, some XOR setting has its recall and a greater 1 - AUC@0.5",
            {name: point(name) for name in _SECURE},
            {name: point(name) for name in _NOISY},
        ),
    ]


def _panel(found: Found) -> Panel:
    groups = {"XOR": list(_SECURE), "noisy": list(_NOISY), "plain": ["plain"]}
    lines = [
        Line(
            label,
            [found[name, RECALL].value for name in names],
            [best(found, name, _HALF) for name in names],
            "points",
        )
        for label, names in groups.items()
    ]
    lines.append(Line("chance", [0, 1], [0.5, 0.5], "reference"))
    return Panel("The better attacker", RECALL, f"{_HALF} (lower is safer)", lines)
