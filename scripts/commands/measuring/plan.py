import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.protocol.errors import InputError
from slsi.protocol.families import family_type
from slsi.protocol.parameters import Parameters
from slsi.protocol.planning import guarantees as planning
from slsi.protocol.planning import tables as lsh_plan
from slsi.scripts.commands.options import Json, TableMb, hash_options
from slsi.scripts.commands.output import print_json, print_table, size
from slsi.scripts.common.files import options_with, warn_about
from slsi.scripts.common.watching import warn

_EPSILON, _RECORDS, _DIM = 0.05, 1_000_000, 256


@hash_options
def command(
    *,
    hide_below: Annotated[
        float | None,
        typer.Option(metavar="S", help="Hide similarities up to S; for L2, distances from S on."),
    ] = None,
    epsilon: Annotated[
        float | None,
        typer.Option(
            help="With --hide-below, how far above 1/2 a hidden pair's agreement may be (default: "
            f"{_EPSILON}). For a dp- family, its privacy budget."
        ),
    ] = None,
    records: Annotated[
        int | None, typer.Option(min=1, help=f"The database's size. Default: {_RECORDS:,}.")
    ] = None,
    dim: Annotated[
        int | None,
        typer.Option(
            min=1, help=f"The records' dimension (default: {_DIM}), or the sets' universe."
        ),
    ] = None,
    table_mb: TableMb = lsh_plan.MEMORY_CAP >> 20,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the curve: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
    hashing: dict[str, Any],
) -> None:
    """With --hide-below or --records, the bits are the fewest that do, unless --bits is given."""
    kind = family_type(hashing.get("family", "simhash"))
    options = options_with(kind, dim or (_DIM if "dim" in kind.model_fields else None), hashing)
    if epsilon is not None and "epsilon" in kind.model_fields:
        options["epsilon"], epsilon = epsilon, None
    elif epsilon is not None and hide_below is None:
        raise InputError("--epsilon needs --hide-below, the similarity to hide")
    parameters = Parameters.choose(**options)
    epsilon = _EPSILON if epsilon is None else epsilon
    if hide_below is not None:
        parameters = _hiding(parameters, hide_below, epsilon, hashing)
    needed = planning.bits_needed(parameters, records or _RECORDS)
    if needed is None:
        warn("no fingerprint is long enough to keep strangers out at this threshold")
    elif "bits" not in hashing and (records or hide_below is not None):
        parameters = parameters.replace(family=parameters.family.replace(bits=needed))
    if hide_below is not None:  # only now, as a private family's curve depends on its bits
        agreement = float(parameters.family.agreement(hide_below))
        if agreement > 0.5 + epsilon + 1e-9:
            warn(f"not {epsilon:g}-secure: at {hide_below:g}, {agreement:.1%} of the bits agree")
    warn_about(parameters)
    predicted = predict(parameters, records or _RECORDS, hide_below, table_mb << 20)
    result = {**predicted, "bits_needed": needed}
    if plot:
        from slsi.scripts.common import charts

        charts.save(charts.collision_chart(parameters, hide_below), plot)
    if as_json:
        print_json(result)
    else:
        _show(parameters, result)


def _hiding(
    parameters: Parameters, similarity: float, epsilon: float, given: dict[str, Any]
) -> Parameters:
    wanted = planning.hiding_options(parameters.family, similarity, epsilon)
    if parameters.family.measure.reaches(similarity, parameters.threshold):
        warn("pairs at the threshold are hidden too, so they take many bits to find")
    try:
        family = parameters.family.replace(**{n: v for n, v in wanted.items() if n not in given})
    except InputError as error:
        needs = " ".join(f"--{name} {value:g}" for name, value in wanted.items())
        raise InputError(
            f"hiding that much needs {needs} ({error}); hide less, or give a larger --epsilon"
        ) from None
    return parameters.replace(family=family)


def predict(
    parameters: Parameters, records: int, hide_below: float | None, memory_cap: int
) -> dict[str, Any]:
    family, stranger = parameters.family, parameters.family.measure.stranger
    far = stranger if hide_below is None else hide_below
    goal = lsh_plan.Goal(
        family.bits, parameters.hamming_radius, parameters.agreement, parameters.stage_recall
    )
    background = lsh_plan.distance_law(family.bits, float(family.agreement(stranger)))
    tables = lsh_plan.plan_search(goal, records, memory_cap, background)
    bound = planning.information_bound(family, far)
    return {
        "k": 1,
        **parameters.flat(),
        "records": records,
        "table_bytes": memory_cap,
        "hamming_radius": goal.radius,
        "agreement_at_threshold": goal.agreement,
        "predicted_recall": parameters.match_chance(parameters.threshold)
        * (tables.recall if tables else 1),
        "false_match": parameters.match_chance(stranger),
        "hidden": {
            "similarity": far if math.isfinite(far) else None,
            "agreement": float(family.agreement(far)),
            "auc_against_strangers": planning.separation(family, far, stranger),
            "information_bits": planning.information(family, far),
            "information_bound_bits": bound if math.isfinite(bound) else None,
        },
        "rho": planning.lsh_exponent(family, parameters.threshold, far),
        "tables": tables.layout.tables if tables else 0,
        "layout": tables and {**asdict(tables.layout), "bytes": tables.layout.memory(records)},
    }


def _show(parameters: Parameters, result: dict[str, Any]) -> None:
    print_table("Parameters", [], parameters.flat().items())
    hidden, layout = result["hidden"], result["layout"]
    search = f"a scan: no tables within {size(result['table_bytes'])} are much faster"
    if layout:
        search = "{tables} tables of {key_bits} bits, {flips} flipped, in ".format(**layout)
        search += size(layout["bytes"])
    print_table(
        f"Searching {result['records']:,} records",
        [],
        [
            ("a bit agrees at the threshold", f"{result['agreement_at_threshold']:.4f}"),
            ("Hamming radius", result["hamming_radius"]),
            ("recall at the threshold", f"{result['predicted_recall']:.3f}"),
            ("a stranger matches", f"{result['false_match']:.2g}"),
            ("bits needed", result["bits_needed"] or "too many"),
            ("search", search),
            ("LSH exponent", f"{result['rho']:.3f}"),
        ],
    )
    where = "far apart" if hidden["similarity"] is None else f"at {hidden['similarity']:g}"
    print_table(
        f"What one pair {where} gives away (many pairs give more: see `slsi audit`)",
        [],
        [
            ("a bit agrees", f"{hidden['agreement']:.4f}"),
            ("AUC against strangers", f"{hidden['auc_against_strangers']:.3f}"),
            ("mutual information", f"{hidden['information_bits']:.3g} bits"),
            ("its closed-form bound", f"{hidden['information_bound_bits'] or 0:.3g} bits"),
        ],
    )
