"""XOR SimHash, table 2: 256 XORs of k signs, against plain SimHash cut to 256 / k bits."""

from slsi.scripts.reproduce.claims import exceeds
from slsi.scripts.reproduce.results import Cell, Line, Panel, Result, Table
from slsi.scripts.reproduce.setup import Setup, pooled
from slsi.scripts.reproduce.xor_paper import quora
from slsi.scripts.reproduce.xor_paper.quora import RECALL, Band

PAPER = {  # recall@10 and AUC@0.3, as printed
    "plain, 256 bits": (0.958, 0.931),
    "plain, 128 bits": (0.931, 0.886),
    "XOR, k 2": (0.936, 0.632),
    "plain, 64 bits": (0.835, 0.848),
    "XOR, k 4": (0.631, 0.522),
    "plain, 32 bits": (0.535, 0.791),
    "XOR, k 8": (0.234, 0.524),
}
_AUC = "AUC@0.3"
_SHORT = {k: f"plain, {256 // k} bits" for k in (1, 2, 4, 8)}
_XOR = {k: f"XOR, k {k}" for k in (2, 4, 8)}
_FAMILIES = {
    **{name: quora.simhash(1, 256 // k) for k, name in _SHORT.items()},
    **{name: quora.simhash(k, 256) for k, name in _XOR.items()},
}


def run(setup: Setup) -> Result:
    data, runs, pairs = quora.load(setup), setup.size(6, 3), setup.size(4000, 500)
    band = Band(0.3, mlp=not setup.quick)
    found = pooled(setup.repeat(runs, quora.score, data, _FAMILIES, {_AUC: band}, pairs))
    recall = {name: found[name, RECALL] for name in PAPER}
    leak = {name: quora.best(found, name, _AUC) for name in PAPER}
    rows: list[list[Cell]] = [[n, recall[n], PAPER[n][0], leak[n], PAPER[n][1]] for n in PAPER]
    columns = ["hash", RECALL, "paper's recall", _AUC, "paper's AUC"]
    claims = [
        exceeds(
            "256 / k plain bits leak more than 256 XORs of k",
            {f"k {k}": (leak[_SHORT[k]], leak[name]) for k, name in _XOR.items()},
        ),
        exceeds(
            "256 / k plain bits have the better recall",
            {f"k {k}": (recall[_SHORT[k]], recall[name]) for k, name in _XOR.items()},
        ),
    ]
    method = (
        f"{runs} runs. The AUC is the best attacker's ({', '.join(band.attackers)}). They train "
        f"and test on different questions, with up to {pairs:,} close and {pairs:,} far pairs each."
    )
    lines = [
        Line(label, [recall[n].value for n in names.values()], [leak[n] for n in names.values()])
        for label, names in (("XOR, k = 2, 4, 8", _XOR), ("plain, 256 to 32 bits", _SHORT))
    ]
    panel = Panel("The better attacker", RECALL, f"{_AUC} (lower is safer)", lines)
    table = Table("Recall and leakage", columns, rows)
    return Result([table], claims, [data.note, method], [panel])
