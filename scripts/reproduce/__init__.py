"""The papers' experiments. Each is a module with `run(setup) -> Result`, and one line below."""

import importlib
from dataclasses import dataclass

from slsi.protocol.errors import InputError
from slsi.scripts.reproduce.results import Result
from slsi.scripts.reproduce.setup import Setup


@dataclass(frozen=True)
class Wanted:
    """The data that an experiment reads."""

    name: str
    shape: str
    required: bool = True


_PEOPLE = Wanted(
    "warfarin or speed dating",
    "the IWPC warfarin table (PharmGKB) or Fisman and Iyengar's speed dating table: a header, "
    "then one row a patient or date",
)
_QUORA = Wanted(
    "Quora",
    "the Quora question pairs: a table with the columns question1, question2 (or sentence1, "
    "sentence2) and is_duplicate",
)
_LEUKEMIA = Wanted(
    "leukemia",
    "Golub's leukemia gene expression table: one row a gene and one column a patient "
    "(--no-transpose if the rows are the patients)",
)
_SPARSE = Wanted("w8a", "w8a from the LIBSVM collection: one set a line, as `-1 4:1 7:1`")
_DIGITS = Wanted("digits (bundled)", "non-negative numbers, and a column `label`", required=False)


@dataclass(frozen=True)
class Experiment:
    module: str
    title: str
    data: Wanted | None = None


EXPERIMENTS = {
    "slsi-figure-5": Experiment(
        "slsi_paper.figure_5", "SLSI, figure 5: precision and recall", _PEOPLE
    ),
    "slsi-figure-6": Experiment("slsi_paper.figure_6", "SLSI, figure 6: triangulation", _PEOPLE),
    "xor-table-1": Experiment(
        "xor_paper.table_1", "XOR SimHash, table 1: recall and leakage", _QUORA
    ),
    "xor-table-2": Experiment(
        "xor_paper.table_2", "XOR SimHash, table 2: XOR or fewer bits", _QUORA
    ),
    "universal-figure-3": Experiment(
        "universal_paper.figure_3", "Universal embeddings, figure 3: distances"
    ),
    "dp-oph-figure-1": Experiment("dp_oph_paper.figure_1", "DP-OPH, figure 1: the discount factor"),
    "dp-oph-figure-2": Experiment(
        "dp_oph_paper.figure_2", "DP-OPH, figure 2: the estimate's error"
    ),
    "dp-oph-figure-3": Experiment(
        "dp_oph_paper.figure_3", "DP-OPH, figure 3: search on genes", _LEUKEMIA
    ),
    "dp-oph-search": Experiment(
        "dp_oph_paper.figure_4", "DP-OPH, figure 4: search on sparse sets", _SPARSE
    ),
    "dp-bcws": Experiment(
        "dp_oph_paper.figures_5_and_6", "DP-OPH, figures 5 and 6: classification", _DIGITS
    ),
}


def choose(name: str, has_data: bool) -> Experiment:
    """The experiment of that name, if it has the data that it needs and no other."""
    if name not in EXPERIMENTS:
        raise InputError(f"there is no experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    wanted = EXPERIMENTS[name].data
    if wanted and wanted.required and not has_data:
        raise InputError(f"{name} needs --data FILE, your copy of {wanted.shape}")
    if has_data and not wanted:
        raise InputError(f"{name} simulates its own data; leave out --data")
    return EXPERIMENTS[name]


def reproduce(name: str, setup: Setup) -> Result:
    module = choose(name, setup.data is not None).module
    result: Result = importlib.import_module(f"{__name__}.{module}").run(setup)
    return result
