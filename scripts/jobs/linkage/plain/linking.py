"""Pairs and chained groups from each row's best few candidates, by a scan or by fingerprints."""

import numpy as np

from slsi.clients.reading.fitting.fields import weights_of
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.records.measures import COSINE
from slsi.scripts.common.files import Answers, CheckedFile
from slsi.scripts.common.watching import remark, warn
from slsi.scripts.jobs.linkage import deciding, models
from slsi.scripts.jobs.linkage.columns import Field, own_fields
from slsi.scripts.jobs.linkage.cosines import ONE, threshold_for_pairs
from slsi.scripts.jobs.linkage.files import Side
from slsi.scripts.jobs.linkage.outcome import Decision, Linkage, Scored
from slsi.scripts.jobs.linkage.plain import matching
from slsi.scripts.jobs.linkage.plain.matching import Pair
from slsi.scripts.jobs.linkage.plain.run import Run
from slsi.scripts.jobs.linkage.plain.threshold import (
    FEW_ROWS,
    for_groups,
    for_pairs,
    stranger_rates,
)
from slsi.scripts.jobs.linkage.rows import RowFile
from slsi.scripts.jobs.linkage.scoring import say_how_searched

_EQUAL = 0.999
"""Scores are good to about a thousandth, so two equal rows reach even the threshold 1."""


def link_plainly(
    run: Run, a: Side, b: Side, threshold: float | None, top: int, one_to_one: bool
) -> Linkage:
    answers = run.search(top)
    found = matching.candidates(answers)
    ranked = matching.one_to_one(found) if one_to_one else found
    own = b.rows(run.asking)
    if threshold is None and run.profile and _is_text_by_cosine(run, own):
        threshold = _by_decoys(run, found, one_to_one)
    elif threshold is None:
        threshold = _for_link(run, a, b, ranked, one_to_one)
    pairs = [pair for pair in ranked if pair.score >= min(threshold, _EQUAL)]
    if one_to_one and (ties := matching.tied(pairs, found)):
        warn(f"{ties:,} pairs beat a row that fits exactly as well; --many shows all")
    _warn_if_cut(answers, top, threshold, {pair.b for pair in pairs} if one_to_one else set())
    theirs = RowFile("the cluster", sorted({pair.a for pair in found}))
    files = [a.rows(run.enrolled) if run.enrolled else theirs, own]
    return _linkage(run, files, found, ranked, threshold)


def dedupe_plainly(run: Run, side: Side, threshold: float | None, top: int) -> Linkage:
    file = side.rows(run.asking)
    answers = run.search(top + 1)  # each row also finds itself
    ranked, rows = matching.each_once(matching.candidates(answers), list(file.ids)), len(file.ids)
    if threshold is None:
        scores = [pair.score for pair in ranked]
        threshold = _told(for_groups(scores, _strangers(side, run.asking), rows), rows)
    _warn_if_cut(answers, top + 1, threshold, set())
    return _linkage(run, [file], ranked, ranked, threshold)


def _linkage(
    run: Run, files: list[RowFile], found: list[Pair], ranked: list[Pair], threshold: float
) -> Linkage:
    first, last = files[0], files[-1]
    in_a = {name: row for row, name in enumerate(first.ids)}
    in_b = {name: row for row, name in enumerate(last.ids, len(first.ids) * (len(files) - 1))}
    candidates, kept = (
        Scored.of((in_a[a], in_b[b], round(ONE * score)) for a, b, score in pairs)
        for pairs in (found, ranked)
    )

    def decide(least: int) -> Decision:
        pairs = kept.take(kept.scores >= least)
        if len(files) > 1:
            return Decision(pairs)
        groups = np.arange(len(first.ids))
        links = zip(pairs.a.tolist(), pairs.b.tolist(), strict=True)
        for group in matching.groups(links, groups.tolist()):
            groups[group] = group[0]
        return Decision(pairs, groups)

    name, scale = run.parameters.family.measure.name.lower(), models.COSINE
    remark(f"model: plain {name}, as the options ask (--model chooses another)")
    if run.parameters.sealed:
        say_how_searched(run.parameters, run.stored, 1)
    fields, least = {(0, len(files) - 1): _shown(first, last)}, scale.least(threshold)
    return Linkage(
        files, fields, name, candidates, least, threshold, scale.margin, scale.value, decide
    )


def _shown(a: RowFile, b: RowFile) -> list[Field]:
    """All of a row's fields go into one bag, so those whose names differ are shown as one."""
    if not a.columns:
        return own_fields(b)
    shared = [Field((name,), (name,)) for name in a.columns if name in b.columns]
    ours, theirs = ([n for n in x.columns if n not in y.columns] for x, y in ((a, b), (b, a)))
    return shared + [Field(tuple(ours or theirs), tuple(theirs))] * bool(ours or theirs)


def _is_text_by_cosine(run: Run, own: RowFile) -> bool:
    """Shuffled rows keep their boilerplate, and so are poor strangers for text."""
    is_text = models.choose_model([list(own.columns.values())])[0] is models.COSINE
    return is_text and run.parameters.family.measure is COSINE


def _by_decoys(run: Run, found: list[Pair], exclusive: bool) -> float:
    a, b = (np.unique([pair[side] for pair in found], return_inverse=True)[1] for side in (0, 1))
    scored = Scored(a, b, np.array([round(ONE * pair.score) for pair in found], np.int64))
    rows, floor = (run.stored, run.asking.rows), models.COSINE.least(run.parameters.threshold)
    kept = np.sort(deciding.one_to_one(*scored))
    least, clear = threshold_for_pairs(scored, kept, rows, floor, exclusive)
    threshold = max(least / ONE, run.parameters.threshold)
    why = "chosen from the scores" if clear else "a guess, as the data shows no clear one"
    warn(f"no --threshold was given; using {threshold:g}, {why}")
    return threshold


def _for_link(run: Run, a: Side, b: Side, ranked: list[Pair], exclusive: bool) -> float:
    """The longer of the files at hand tells most of what strangers are like."""
    own = run.parameters.threshold
    if run.parameters.family.measure is COSINE:
        longer = run.enrolled if run.stored > run.asking.rows else None
        side, file = (a, longer) if longer else (b, run.asking)
        scores, rows = [pair.score for pair in ranked], (run.stored, run.asking.rows)
        chosen = for_pairs(scores, _strangers(side, file), rows, exclusive)
        if chosen >= own:
            return _told(chosen, file.rows)
    warn(f"no --threshold was given; using the cluster's, {own:g}")
    return own


def _strangers(side: Side, file: CheckedFile) -> Floats:
    """From the columns that are compared, and no others."""
    dataset, names = file.dataset, side.compared(file)
    weights = weights_of(names, dataset.schema, dataset.name)
    return stranger_rates(list(map(dataset.column, names)), weights, file.family)


def _told(threshold: float, rows: int) -> float:
    why = "below which strangers like these would match about as often as true pairs"
    if rows < FEW_ROWS:
        why = "a guess, as so few rows tell little of how alike strangers are; check the scores"
    warn(f"no --threshold was given; using {threshold:g}, {why}")
    return threshold


def _warn_if_cut(answers: Answers, top: int, threshold: float, content: set[str]) -> None:
    lists = zip(answers.queries, answers.scores or [], strict=True)
    cut = sum(
        len(own) == top and own[-1] >= min(threshold, _EQUAL) and name not in content
        for name, own in lists
    )
    if cut:
        warn(f"{cut:,} rows may have more matches than were asked for; raise --top")
