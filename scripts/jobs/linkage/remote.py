"""Linking one's own file against those that others keep in a cluster of sealed tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from slsi.clients import Client
from slsi.clients.reading import Schema
from slsi.clients.reading.fitting.fields import sources_of
from slsi.clients.reading.names import key, listing
from slsi.clients.taking import in_rows
from slsi.proto.identity.certificates import holder
from slsi.proto.identity.profile import client_credentials, profile_folder
from slsi.protocol.errors import InputError, RefusedError
from slsi.protocol.families.tables import TableCosine, TableFields
from slsi.protocol.parameters import Parameters
from slsi.scripts.common.watching import remark, stage, warn
from slsi.scripts.jobs.linkage import scoring
from slsi.scripts.jobs.linkage.columns import Field, cells_of, numbers_of
from slsi.scripts.jobs.linkage.conclusions import Evidence, Wishes, conclude
from slsi.scripts.jobs.linkage.models import COSINE, FELLEGI_SUNTER, MatchModel
from slsi.scripts.jobs.linkage.outcome import Decision, Linkage, Scored
from slsi.scripts.jobs.linkage.rows import RowFile
from slsi.scripts.jobs.linkage.scoring import Compared, Method, Search


def link_remote(
    profile: Path, schema: Schema, own: RowFile, wishes: Wishes, timeout: float | None = None
) -> tuple[Linkage, list[Search], int]:
    """The owners' files come first, with only the ids that were found. Also gives their rows."""
    fields = _fields(own, schema, wishes.in_order)
    compared = Compared([" + ".join(f.b or f.a) for f in fields], [f.weight for f in schema.fields])
    with Client(profile, timeout=timeout, warn=scoring.naming_fields(compared.names)) as client:
        parameters = client.parameters
        model = _settled_model(parameters, fields, wishes)
        ours = client_credentials(profile_folder(profile), client.profile, "index")
        caller = holder(ours.certificate).name
        stored = {file.owner: file for file in client.tables.files() if file.owner != caller}
        if not stored:
            raise InputError("the cluster holds no records of others; the other party enrols first")
        columns = [cells_of(own, field.b) for field in fields]
        records = scoring.records_of(columns, Method(model, idf=False), compared)
        scored = parameters.release_scores
        with stage("comparing", len(own.rows)) as advance:
            strict = None if scored else wishes.threshold
            answers = client.tables.search(
                records,
                threshold=strict,
                owners=list(stored),
                progress=in_rows(advance, columns[0]),
            )
    if not answers:
        raise RefusedError("no other party's file could be searched")
    files = [RowFile(one.owner, sorted(set(one.ids))) for one in answers]
    start, first_own, found, searches = 0, sum(len(file.ids) for file in files), {}, []
    for number, (file, one) in enumerate(zip(files, answers, strict=True)):
        row_of = {name: row for row, name in enumerate(file.ids, start)}
        rows = np.fromiter(map(row_of.__getitem__, one.ids), np.int64, len(one.ids))
        scores = scoring.scores_of(one, parameters)
        pairs = Scored(rows, own.rows[one.queries] + first_own, scores).each_once()
        found[number, len(files)], start = pairs, start + len(file.ids)
        recall = one.predicted_recall
        tables = scoring.say_how_searched(parameters, stored[one.owner].rows, recall)
        searches.append(Search(pairs, parameters, client.cost, tables, recall))
    total = first_own + len(own.ids)
    evidence = Evidence(
        [*files, own],
        [*(stored[file.name].rows for file in files), len(own.ids)],
        dict.fromkeys(found, fields),
        model,
        found,
        parameters.threshold,
        np.zeros((total, 0), np.int32),
        np.zeros(total, np.int64),
    )
    linkage = conclude(evidence, wishes, False) if scored else _without_scores(evidence, wishes)
    return linkage, searches, sum(file.rows for file in stored.values())


def _fields(own: RowFile, schema: Schema, listed: bool) -> list[Field]:
    names, wanted = list(own.columns), {key(field.name) for field in schema.fields}
    if schema.named and wanted < set(map(key, names)):
        extra = [name for name in names if key(name) not in wanted]
        warn(f"{own.name}: left out, as not in the schema: {listing(extra, 64)}")
        names = [name for name in names if name not in extra]
    sources = zip(schema.fields, sources_of(names, schema, own.name), strict=True)
    fields = [Field((field.name,), tuple(names[n] for n in places)) for field, places in sources]
    for field in fields:
        if not field.b:
            warn(f"{own.name} has no column for {field.name!r}, which counts as a gap")
        elif list(map(key, field.b)) != [key(field.name)]:
            (remark if listed else warn)(f"{listing(field.b)} stands for {field.name!r}")
    return fields


def _settled_model(parameters: Parameters, fields: Sequence[Field], wishes: Wishes) -> MatchModel:
    """The cluster's, once every wish is known to agree with it."""
    family = parameters.family
    if not isinstance(family, TableFields | TableCosine):
        raise InputError("rows are linked by Fellegi-Sunter or cosine; `slsi query` asks here")
    model = FELLEGI_SUNTER if isinstance(family, TableFields) else COSINE
    exact = numbers_of(wishes.must_agree, fields, "--must-agree")
    settled: dict[str, Any] = parameters.flat()
    differing = [name for name, value in wishes.options.items() if settled.get(name) != value]
    differing += ["model"] * (wishes.model not in (None, model))
    differing += ["tables"] * (wishes.tables is False and not family.exhaustive)
    differing += ["weights"] * bool(wishes.weights)
    differing += ["must_agree"] * (not set(exact) <= set(settled.get("must_agree", ())))
    if differing:
        raise InputError(f"{differing[0]!r} was settled when the cluster was made; drop it")
    if wishes.threshold is not None and wishes.threshold < parameters.threshold:
        raise InputError(f"this cluster takes no threshold under {parameters.threshold:g}")
    remark(
        f"model: {'plain cosine' if model is COSINE else 'Fellegi-Sunter'}, as the cluster has it"
    )
    return model


def _without_scores(evidence: Evidence, wishes: Wishes) -> Linkage:
    """Nothing tells which of two rivals is better, so one to one neither is taken."""
    kept = parts = list(evidence.found.values())
    if wishes.one_to_one:
        kept = [p.take((np.bincount(p.a)[p.a] == 1) & (np.bincount(p.b)[p.b] == 1)) for p in parts]
    found, pairs = Scored.joined(parts), Scored.joined(kept)
    if left := found.size - pairs.size:
        warn(
            f"{left:,} pairs are left out: each shares a row with another, and the cluster "
            "releases no scores to choose by; --many shows all"
        )
    threshold = evidence.floor if wishes.threshold is None else wishes.threshold
    files, fields, name = evidence.files, evidence.fields, evidence.model.name
    return Linkage(files, fields, name, found, 0, threshold, 0, None, lambda _: Decision(pairs))
