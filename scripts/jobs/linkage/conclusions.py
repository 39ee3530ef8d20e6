"""From the candidates of either model to a threshold, and to pairs or groups."""

import functools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from math import floor
from statistics import median_low
from typing import Any

import numpy as np

from slsi.protocol.tables.slots import RowNumbers
from slsi.scripts.common.watching import remark, warn
from slsi.scripts.jobs.linkage import cosines, deciding
from slsi.scripts.jobs.linkage.columns import Field
from slsi.scripts.jobs.linkage.deciding import Threshold
from slsi.scripts.jobs.linkage.models import COSINE, MatchModel
from slsi.scripts.jobs.linkage.outcome import Decision, Linkage, Scored
from slsi.scripts.jobs.linkage.rows import RowFile


@dataclass(frozen=True)
class Wishes:
    """What the user asked for. None leaves it to the data."""

    model: MatchModel | None
    idf: bool
    threshold: float | None
    tables: bool | None
    top: int
    one_to_one: bool
    in_order: bool
    """Whether each file's columns were listed."""
    must_agree: Sequence[str]
    weights: Sequence[str]
    options: dict[str, Any] = field(default_factory=dict)
    """For `Parameters.choose`."""


@dataclass(frozen=True)
class Evidence:
    files: Sequence[RowFile]
    sizes: Sequence[int]
    """Each file's rows. Another party's has more than are known here."""
    fields: dict[tuple[int, int], list[Field]]
    model: MatchModel
    found: dict[tuple[int, int], Scored]
    """For each two files that met: best first, and each pair once."""
    floor: float
    """The value from which the servers gave candidates."""
    apart: RowNumbers
    """(rows, columns that must agree): the values' numbers, with 0 for a gap."""
    last_scores: RowNumbers
    """For each row whose candidates were cut short, the last one's score; else 0."""
    turned: Collection[tuple[int, int]] = ()
    """Each two files of which the second was stored."""


def conclude(evidence: Evidence, wishes: Wishes, grouped: bool) -> Linkage:
    model, candidates = evidence.model, _ranked(list(evidence.found.values()))
    lowest = model.least(evidence.floor)
    kept = {
        both: deciding.one_to_one(*own) for both, own in evidence.found.items() if both != (0, 0)
    }
    choose: Callable[[], Threshold] = functools.partial(_for_pairs, evidence, kept, wishes, lowest)
    ranked = candidates
    if wishes.one_to_one and kept:
        ranked = _ranked([evidence.found[both].take(own) for both, own in kept.items()])
    if grouped:
        found = _without_spare_rows(candidates, ranked, len(evidence.apart), model.margin)
        decide, for_one_file = _grouping(evidence, found, wishes.one_to_one, lowest)
        choose = choose if kept else for_one_file
    else:

        def decide(least: int) -> Decision:
            return Decision(ranked.take(ranked.scores >= least))

    if wishes.threshold is None:
        least, clear = choose()
        least = max(least, lowest)
        threshold = floor(round(1e4 * float(model.value(least)), 6)) / 1e4
        if clear:
            remark(f"threshold: {threshold:g}, chosen from the scores")
        else:
            warn(
                f"the data shows no clear threshold, so {threshold:g} is a guess; check the pairs "
                f"near it (--review), and give --model {model.name} --threshold to move it"
            )
    else:
        least, threshold = model.least(wishes.threshold), wishes.threshold
    files, fields = evidence.files, evidence.fields
    linkage = Linkage(
        files, fields, model.name, candidates, least, threshold, model.margin, model.value, decide
    )
    if wishes.one_to_one and not grouped:
        _warn_of_ties(linkage)
    _warn_if_cut(linkage, evidence.last_scores, wishes.one_to_one)
    return linkage


def _ranked(parts: list[Scored]) -> Scored:
    return parts[0] if len(parts) == 1 else Scored.joined(parts).best_first()


def _without_spare_rows(found: Scored, kept: Scored, rows: int, margin: int) -> Scored:
    """A duplicate that lost to its twin in every file must not draw a row from the twin's group."""
    best = kept.best_of_each(rows)
    return found.take(np.minimum(best[found.a], best[found.b]) + margin >= found.scores)


def _for_pairs(
    evidence: Evidence, kept: dict[tuple[int, int], Any], wishes: Wishes, lowest: int
) -> Threshold:
    """Of several files, the median over each two."""
    chosen = []
    for (m, n), found in evidence.found.items():
        rows = evidence.sizes[m], evidence.sizes[n]
        if (m, n) in evidence.turned:
            found, rows = Scored(found.b, found.a, found.scores), (rows[1], rows[0])
        if evidence.model is COSINE:
            own = cosines.threshold_for_pairs(found, kept[m, n], rows, lowest, wishes.one_to_one)
        else:
            own = deciding.choose_threshold(*found, sizes=rows)
        chosen.append(own)
    return Threshold(median_low(own.least for own in chosen), all(own.clear for own in chosen))


def _grouping(
    evidence: Evidence, found: Scored, one_to_one: bool, lowest: int
) -> tuple[Callable[[int], Decision], Callable[[], Threshold]]:
    """The decision at any threshold, and the threshold for a file against itself."""
    rows, apart, sizes = len(evidence.apart), evidence.apart, evidence.sizes
    files = np.repeat(np.arange(len(sizes)), sizes) if one_to_one and len(sizes) > 1 else None
    groups_at: Callable[[int], RowNumbers]
    if evidence.model is COSINE:
        unseen = np.maximum(evidence.last_scores, lowest)
        merges = cosines.average_linkage(found, unseen, lowest, apart, files)
        groups_at = functools.partial(merges.groups, rows)
        choose = functools.partial(cosines.threshold_for_groups, merges, rows, lowest)
    else:
        ruled = apart if apart.size else None
        groups_at = functools.partial(deciding.groups, *found, rows, files=files, apart=ruled)
        choose = functools.partial(deciding.choose_threshold, *found, within=True)

    def decide(least: int) -> Decision:
        groups = groups_at(least)
        inside = (groups[found.a] == groups[found.b]) & (found.scores >= least)
        return Decision(found.take(inside), groups)

    return decide, choose


def _warn_of_ties(linkage: Linkage) -> None:
    pairs, found = linkage.decision.pairs, linkage.candidates
    won = np.full(len(linkage.ids), -1)
    won[pairs.a] = won[pairs.b] = np.arange(pairs.size)
    rivals = found.take((won[found.a] < 0) != (won[found.b] < 0))
    winners = np.maximum(won[rivals.a], won[rivals.b])
    if ties := len(np.unique(winners[pairs.scores[winners] == rivals.scores])):
        warn(f"{ties:,} pairs beat a row that fits exactly as well; --many shows all")


def _warn_if_cut(linkage: Linkage, last_scores: RowNumbers, one_is_enough: bool) -> None:
    cut, pairs = last_scores >= max(linkage.least, cosines.ONE // 2), linkage.decision.pairs
    if one_is_enough:
        cut[pairs.a] = cut[pairs.b] = False
    if 100 * cut.sum() > pairs.size:
        warn(f"{cut.sum():,} rows may have more matches than were asked for; raise --top")
