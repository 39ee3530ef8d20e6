"""DP-OPH, figure 4: private search among sparse sets."""

import numpy as np

from slsi.protocol.errors import InputError
from slsi.protocol.families.sketches.oph import MAX_UNIVERSE
from slsi.scripts.common.files import draw_records
from slsi.scripts.reproduce.dp_oph_paper.set_search import PAPER_GOLD, Search, measure
from slsi.scripts.reproduce.dp_oph_paper.sketches import SLOTS
from slsi.scripts.reproduce.results import Result
from slsi.scripts.reproduce.setup import Setup

_SMALLEST, _PAPER_MIN_SIZE = 20, 500
_MOST_READ = 50_000
_FEWEST = 4 * PAPER_GOLD


def run(setup: Setup) -> Result:
    dataset = setup.open("sets")
    drawn = draw_records(dataset, None, _MOST_READ, setup.seed)
    sets = [tuple(sorted(set(np.asarray(items).tolist()), key=str)) for items in drawn.records]
    # The paper's bound keeps nine sets in ten. Tiny sets would drown in their noise.
    min_size = int(np.clip(np.quantile(list(map(len, sets)), 0.1), _SMALLEST, _PAPER_MIN_SIZE))
    large = list(dict.fromkeys(items for items in sets if len(items) >= min_size))
    if len(large) < _FEWEST:
        raise InputError(
            f"{setup.data} has {len(large):,} distinct sets of {min_size} items or more; give at "
            f"least {_FEWEST}, as w8a has"
        )
    rows = np.random.default_rng(setup.seed).permutation(len(large))[: setup.size(10_000, 1500)]
    dim = dataset.schema.dim
    search = Search(
        sets=[np.array(large[row]) if dim else large[row] for row in rows],
        universe=dim if dim and dim <= MAX_UNIVERSE else None,
        min_size=min_size,
        slots=SLOTS,
        widths=(2,),
        queries=min(len(rows), setup.size(500, 100)),
        gold=PAPER_GOLD,
        top=10,
    )
    note = (
        f"{len(rows):,} of the file's {drawn.total:,} sets: distinct ones, of {min_size} items or "
        f"more. The paper uses Webspam, with {_PAPER_MIN_SIZE} or more; smaller sets need more "
        "noise."
    )
    return measure(setup, search, setup.size(10, 3), [note])
