"""Parameters for a goal, and what they guarantee and cost, before anything runs."""

import math
from dataclasses import asdict
from itertools import product
from operator import itemgetter
from typing import Any, cast

from slsi.proto.wire.relay import Shape
from slsi.protocol.engines import ENGINES
from slsi.protocol.errors import InputError
from slsi.protocol.families import family_type
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.families.tables import TableFields, TablesFamily
from slsi.protocol.ot.methods import METHODS
from slsi.protocol.parameters import Parameters
from slsi.protocol.planning import guarantees as planning
from slsi.protocol.planning import tables as lsh_plan
from slsi.protocol.sealed.bracket import MOST_TOP, bracket
from slsi.scripts.common.files import options_with, warn_about
from slsi.scripts.common.forecast import forecast, likely_tables, link_shape
from slsi.scripts.common.kinds import KINDS, options_for
from slsi.scripts.common.watching import warn, watched
from slsi.scripts.jobs.result import Result

EPSILON, RECORDS, DIM = 0.05, 1_000_000, 256
QUERIES, TOP = 1000, 10


def plan(
    *,
    hide_below: float | None = None,
    epsilon: float | None = None,
    records: int | None = None,
    dim: int | None = None,
    fields: int | None = None,
    table_mb: int = lsh_plan.MEMORY_CAP >> 20,
    queries: int = QUERIES,
    top: int = TOP,
    link: str | None = None,
    calibrate: bool = True,
    **hashing: Any,
) -> tuple[Parameters, Result]:
    """With `hide_below` or `records`, the bits are the fewest that do, unless they are given.

    `forecast` has the cost of each kind of search. Its times are None unless `calibrate`.
    """
    if fields is not None:
        hashing = {"family": "fellegi-sunter", "tables": True, **hashing, "fields": fields}
    kind = family_type(
        hashing.get("family", "simhash"), hashing.get("sealed"), hashing.get("tables")
    )
    if (kind is TableFields) != (fields is not None):
        raise InputError("Fellegi-Sunter scores take --fields N, and no other family does")
    shape, count = link_shape(link), records or RECORDS
    hides_all = issubclass(kind, SealedFamily | TablesFamily)
    if hides_all and (hide_below is not None or epsilon is not None):
        raise InputError(
            "sealed search hides every pair; drop --hide-below and --epsilon, or drop "
            + ("--sealed" if issubclass(kind, SealedFamily) else "--tables")
        )
    if issubclass(kind, SealedFamily):
        own, (parameters, predicted) = ["sealed"], _sealed(kind, count, dim, top, hashing)
    elif issubclass(kind, TablesFamily):
        own, (parameters, predicted) = ["tables", "lookups"], _tables(kind, count, dim, hashing)
    else:
        own = ["fingerprints"]
        parameters, predicted = _fingerprints(hide_below, epsilon, records, dim, table_mb, hashing)

    def cost(name: str) -> dict[str, Any]:
        try:
            of = parameters if name in own else _other(name, parameters, records, dim, table_mb)
            lookup, memory = name == "lookups", table_mb << 20
            ahead = forecast(of, count, queries, top, shape, table_bytes=memory, lookup=lookup)
        except InputError as error:
            if name in own:
                raise
            return {"unavailable": str(error)}
        return {"family": of.family.name, **ahead.as_json(calibrate)}

    costs = {name: cost(name) for name in KINDS}
    advice = _ways(parameters, count, queries, top, shape) if link and calibrate else None
    asked = {"queries": queries, "top": top, "link": link}
    return parameters, Result(**predicted, **asked, forecast=costs, advice=advice)


def _ways(
    parameters: Parameters, records: int, queries: int, top: int, link: Shape
) -> dict[str, Any] | None:
    """Each engine with each OT, and the quickest for the whole job and for a single query."""
    hides_all = parameters.sealed or parameters.tables
    if not (hides_all or isinstance(parameters.family, TwoPartyFamily)):
        return None
    ways = []
    for engine, ot in product(["ot"] if hides_all else ENGINES, METHODS):
        way = parameters.replace(engine=engine, ot=ot)
        whole = forecast(way, records, queries, top, link)
        one = forecast(way, records, 1, top, link, lookup=way.flat().get("allow_lookups", False))
        ways.append(
            {
                "options": ["--engine", engine] * (not hides_all) + ["--ot", ot],
                "seconds": whole.seconds,
                "bytes": whole.bytes,
                "single_query_seconds": one.seconds_for(one.query),
            }
        )
    return {
        "ways": ways,
        "for_batches": min(ways, key=itemgetter("seconds"))["options"],
        "for_single_queries": min(ways, key=itemgetter("single_query_seconds"))["options"],
    }


def _sealed(
    kind: type[SealedFamily], records: int, dim: int | None, top: int, hashing: dict[str, Any]
) -> tuple[Parameters, dict[str, Any]]:
    options = options_with(kind, dim or DIM, hashing)
    guessed = "reach" in kind.model_fields and "reach" not in options
    parameters = Parameters.choose(**({**options, "reach": 1} if guessed else options))
    predicted = {**parameters.flat(), "records": records, "score_error": None}
    if guessed:  # it decides the error, and none of the cost
        predicted["reach"] = None
    elif isinstance(parameters.family, SealedFamily):
        predicted["score_error"] = parameters.family.error(parameters.threshold)
        warn_about(parameters)
    return parameters, {**predicted, "ranking_loss": bracket(records, min(top, MOST_TOP)).loss}


def _tables(
    kind: type[TablesFamily], records: int, dim: int | None, hashing: dict[str, Any]
) -> tuple[Parameters, dict[str, Any]]:
    parameters = Parameters.choose(**options_with(kind, dim or DIM, hashing))
    warn_about(parameters)
    count, slots = likely_tables(cast(TablesFamily, parameters.family), records)
    return parameters, {
        **parameters.flat(),
        "records": records,
        "table_count": count,
        "slots": slots,
    }


def _other(
    name: str, parameters: Parameters, records: int | None, dim: int | None, table_mb: int
) -> Parameters:
    """Another kind of search by the same measure, with its default options.

    The others compare rows of fields by cosine.
    """
    like = Parameters.choose(dim=1) if isinstance(parameters.family, TableFields) else parameters
    options: dict[str, Any] = {**options_for(name, like.family), "threshold": like.threshold}
    kind = family_type(options["family"], options.get("sealed"), options.get("tables"))
    with watched(warn=lambda _: None):
        if issubclass(kind, SealedFamily):
            other, _ = _sealed(kind, 1, dim, 1, options)
        elif issubclass(kind, TablesFamily):
            other, _ = _tables(kind, 1, dim, options)
        else:
            other, _ = _fingerprints(None, None, records, dim, table_mb, options)
    return other.replace(ot=parameters.ot)


def _fingerprints(
    hide_below: float | None,
    epsilon: float | None,
    records: int | None,
    dim: int | None,
    table_mb: int,
    hashing: dict[str, Any],
) -> tuple[Parameters, dict[str, Any]]:
    kind = family_type(hashing.get("family", "simhash"))
    options = options_with(kind, dim or (DIM if "dim" in kind.model_fields else None), hashing)
    if epsilon is not None and "epsilon" in kind.model_fields:
        options["epsilon"], epsilon = epsilon, None
    elif epsilon is not None and hide_below is None:
        raise InputError("--epsilon needs --hide-below, the similarity to hide")
    parameters = Parameters.choose(**options)
    epsilon = EPSILON if epsilon is None else epsilon
    if hide_below is not None:
        parameters = _hiding(parameters, hide_below, epsilon, hashing)
    needed = planning.bits_needed(parameters, records or RECORDS)
    if needed is None:
        warn("no fingerprint is long enough to keep strangers out at this threshold")
    elif "bits" not in hashing and (records or hide_below is not None):
        parameters = parameters.replace(family=parameters.family.replace(bits=needed))
    if hide_below is not None:  # only now, as a private family's curve depends on its bits
        agreement = float(parameters.family.agreement(hide_below))
        if agreement > 0.5 + epsilon + 1e-9:
            warn(f"not {epsilon:g}-secure: at {hide_below:g}, {agreement:.1%} of the bits agree")
    warn_about(parameters)
    predicted = _predict(parameters, records or RECORDS, hide_below, table_mb << 20)
    return parameters, {**predicted, "bits_needed": needed}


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


def _predict(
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
