"""DP-OPH, figure 3: private search among patients, each a set of highly expressed genes."""

import numpy as np

from slsi.protocol.errors import InputError
from slsi.scripts.common.files import draw_records
from slsi.scripts.reproduce.dp_oph_paper.set_search import PAPER_GOLD, Search, measure
from slsi.scripts.reproduce.results import Result
from slsi.scripts.reproduce.setup import Setup

_PAPER_MIN_SIZE = 1000
_SLOTS = 256
_PATIENTS_A_NEIGHBOUR = 7
_FEWEST_PATIENTS, _MOST_PATIENTS = 10, 500


def run(setup: Setup) -> Result:
    dataset = setup.open("vectors", transpose=True, standardize=False)
    drawn = draw_records(dataset, None, _MOST_PATIENTS, setup.seed)
    levels = drawn.records
    patients, genes = levels.shape
    if patients < _FEWEST_PATIENTS or genes < _SLOTS:
        raise InputError(
            f"{setup.data} was read as {drawn.total:,} by {genes:,}, and this needs at least "
            f"{_FEWEST_PATIENTS} patients by {_SLOTS} genes; if the rows are the patients, give "
            "--no-transpose"
        )
    high = levels - levels.mean(axis=0) > levels.std(axis=0)
    sizes = high.sum(axis=1)
    if not sizes.all():
        raise InputError(
            f"patient {drawn.ids[sizes.argmin()]!r} has no gene a standard deviation above its "
            "mean, and so an empty set; leave that patient out"
        )
    gold = min(PAPER_GOLD, (patients - 1) // _PATIENTS_A_NEIGHBOUR)
    search = Search(
        sets=[np.flatnonzero(row) for row in high],
        universe=genes,
        min_size=min(_PAPER_MIN_SIZE, int(sizes.min())),
        slots=_SLOTS,
        widths=(1, 2, 4),
        queries=patients,
        gold=gold,
        top=1,
    )
    note = (
        f"{patients} patients and {genes:,} genes. A set holds the genes more than a standard "
        f"deviation above their mean: {sizes.min():,} to {sizes.max():,}. The paper uses CuMiDa's "
        f"leukemia table, a minimum size of {_PAPER_MIN_SIZE:,} and the {PAPER_GOLD} nearest as "
        "the truth; both shrink here if the file is too small for them."
    )
    return measure(setup, search, setup.size(100, 3), [note])
