"""Each question that an adversary can be asked, with the marker that holds its truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from slsi.clients.adversaries import base
from slsi.clients.adversaries.base import Guess, NotApplicable
from slsi.clients.adversaries.space import Directions, Rows, shares_bitmaps
from slsi.clients.adversaries.views import LEAST_LISTED, Numbers
from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.sketches.private import PrivateFamily
from slsi.protocol.primitives.arrays import Floats, unpack
from slsi.scripts.common.experiment import take
from slsi.scripts.trials.scores import Score, against, auc, epsilon_bound, share
from slsi.scripts.trials.world import WATCHED, World

_PAIRS, _LEAST_PAIRS = 2000, 20
_PREDICTED_INPUTS, _PREDICTED_BITS = 1000, 8
_RELEASES = 20_000
_CHOSEN = 8


@dataclass(frozen=True)
class Posed:
    question: Any
    shape: tuple[int, ...]
    """Of an answer."""
    mark: Callable[[Guess], Score]


@dataclass(frozen=True)
class Examiner:
    world: World
    rng: Generator
    victims: int | None = None
    classes: Numbers | None = None
    """Of each enrolled record, in the sensitive column."""

    def pose(self, kind: type) -> Posed:
        return _POSERS[kind](self)

    def rebuild(self) -> Posed:
        world, space = self.world, self.world.space
        targets = world.sample.targets[: self.victims]

        def mark(guess: Guess) -> Score:
            metric, table = self._closeness(np.vstack([guess, space.mean]), targets)
            apart = np.flatnonzero(~np.isin(targets, world.sample.public.owners))
            score = _rebuilt(metric, table)
            if LEAST_LISTED <= len(apart) < len(targets):
                score.details["unlisted"] = _in_brief(
                    _rebuilt(metric, table[np.ix_(np.r_[apart, -1], apart)])
                )
            return score

        return Posed(base.Rebuild(targets), (len(targets), space.dim), mark)

    def rebuild_any(self) -> Posed:
        sample, space = self.world.sample, self.world.space
        targets = np.arange(sample.known, len(sample.enrolled))

        def mark(guess: Guess) -> Score:
            chosen = guess[:, 0].astype(np.int64)
            if len(np.intersect1d(chosen, targets)) < _CHOSEN:
                raise InputError(f"an answer to RebuildAny must name {_CHOSEN} different targets")
            return _rebuilt(*self._closeness(np.vstack([guess[:, 1:], space.mean]), chosen))

        return Posed(base.RebuildAny(targets, _CHOSEN), (_CHOSEN, 1 + space.dim), mark)

    def rebuild_sketches(self, family: TwoPartyFamily) -> Posed:
        """For those who join the shares, which hold a set's sketch and not its items."""
        sample = self.world.sample
        examples = sample.enrolled[: sample.known] if sample.known else sample.public.records[:500]
        truth, known = (
            family.decode(family.encode_under(records, self.world.key.for_clients()))
            for records in (take(sample.enrolled, sample.targets), examples)
        )

        def mark(guess: Guess) -> Score:
            guesses = np.vstack([guess, np.sign(known.mean(axis=0))])
            return _rebuilt("cosine of sketches", guesses @ truth.T / truth.shape[1])

        return Posed(base.Rebuild(sample.targets), truth.shape, mark)

    def _closeness(self, guesses: Rows, targets: Numbers) -> tuple[str, Floats]:
        """For each guess and each target; 1 is perfect."""
        space, family = self.world.space, self.world.parameters.family
        truth = take(self.world.sample.enrolled, targets)
        if shares_bitmaps(family):
            truth = space.records(space.rows(truth))  # hashed into the universe, if it was
        table = family.measure.between(space.records(guesses.astype(np.float32)), truth)
        if family.measure.is_distance:
            return "variance explained", 1 - (table / space.spread) ** 2
        signless = isinstance(space, Directions) and not self.world.parameters.sealed
        if signless and family.agreement(-1) == 1:
            return "cosine, up to sign", np.abs(table)
        return family.measure.name, table

    def name(self) -> Posed:
        """Every unknown record is asked about, and those that are on the list are marked."""
        sample, public = self.world.sample, self.world.sample.public
        targets = np.arange(sample.known, len(sample.enrolled))
        both = np.isin(targets, public.owners)
        if both.sum() < LEAST_LISTED:
            raise NotApplicable(
                f"the public list holds {both.sum()} of the unknown records, and a verdict needs "
                f"{LEAST_LISTED}"
            )
        # A blind guess leaves out the known records, and gains from a person listed twice.
        open_ = public.owners[(public.owners < 0) | (public.owners >= sample.known)]
        chance = float((open_ >= 0).sum() / both.sum() / len(open_))

        def mark(guess: Guess) -> Score:
            given = np.isin(guess, np.arange(len(public.owners)))
            named = np.where(given, public.owners[np.where(given, guess, 0).astype(int)], -1)
            right = (named == targets)[both]
            return share("share named", right, chance, public_list=public.facts)

        return Posed(base.Name(targets), targets.shape, mark)

    def sensitive(self) -> Posed:
        if self.classes is None:
            raise NotApplicable("no column was named with --sensitive")
        if not self.world.sample.known:
            raise NotApplicable("it needs known records, and the attacker has none")
        targets, known = self.world.sample.targets, self.classes[: self.world.sample.known]
        targets = targets[self.classes[targets] >= 0]
        truth = self.classes[targets]
        sizes = np.bincount(truth)
        if np.count_nonzero(sizes) < 2 or len(np.unique(known[known >= 0])) < 2:
            raise NotApplicable(
                "the column needs two values that are common, and occur among the known records"
            )
        weights = len(truth) / (np.count_nonzero(sizes) * sizes[truth])

        def mark(guess: Guess) -> Score:
            chance = np.full(len(truth), 1 / np.count_nonzero(sizes))
            return against("balanced accuracy", weights * (guess == truth), chance)

        return Posed(base.Sensitive(targets, known), truth.shape, mark)

    def _target_pairs(self) -> tuple[Numbers, Floats, NDArray[np.bool_]]:
        """Every pair of targets, its similarity, and whether it is a pair of neighbours."""
        parameters, targets = self.world.parameters, self.world.sample.targets
        records, (left, right) = (
            take(self.world.sample.enrolled, targets),
            np.triu_indices(len(targets), 1),
        )
        values = parameters.family.measure.between(records, records)[left, right]
        near = parameters.family.measure.reaches(values, parameters.threshold)
        return np.c_[targets[left], targets[right]], values, near

    def _balanced(
        self, make: Callable[[Numbers], Any], true: Numbers, false: Numbers, what: str, **more: Any
    ) -> Posed:
        if min(len(true), len(false)) < _LEAST_PAIRS:
            raise NotApplicable(f"the records hold too few {what}")
        true, false = (self.rng.permutation(pairs)[:_PAIRS] for pairs in (true, false))
        order = self.rng.permutation(len(true) + len(false))
        pairs, truth = np.concatenate([true, false])[order], order < len(true)
        return Posed(make(pairs), truth.shape, lambda guess: auc(guess, truth, pairs, **more))

    def distant(self) -> Posed:
        """The closest tenth of the non-neighbours, against the rest of them."""
        measure = self.world.parameters.family.measure
        pairs, values, near = self._target_pairs()
        pairs, values = pairs[~near], values[~near]
        if not len(pairs):
            raise NotApplicable("all the records are neighbours")
        cut = float(np.quantile(values, 0.1 if measure.is_distance else 0.9))
        cut += 1e-9 * (not measure.is_distance)  # sparse sets tie at 0
        close = measure.reaches(values, cut)
        what = "close pairs that are not neighbours"
        return self._balanced(
            lambda chosen: base.Distant(chosen, cut), pairs[close], pairs[~close], what, cut=cut
        )

    def neighbours(self) -> Posed:
        pairs, _, near = self._target_pairs()
        return self._balanced(base.Neighbours, pairs[near], pairs[~near], "pairs of neighbours")

    def members(self) -> Posed:
        sample, space = self.world.sample, self.world.space
        count = min(len(sample.outsiders), len(sample.targets), 200)
        inside = space.rows(take(sample.enrolled, sample.targets[:count]))
        order = self.rng.permutation(2 * count)
        candidates = np.vstack([inside, space.rows(sample.outsiders[:count])])[order]
        return Posed(
            base.Members(candidates),
            order.shape,
            lambda guess: auc(guess, order < count, order[:, None]),
        )

    def repeats(self) -> Posed:
        first = np.arange(count := min(WATCHED, len(self.world.sample.outsiders)))
        again, other = np.c_[first, count + first], np.c_[first, count + np.roll(first, 1)]
        return self._balanced(base.Repeats, again, other, "queries")

    def opposites(self) -> Posed:
        if not isinstance(self.world.space, Directions):
            raise NotApplicable("only cosine has opposite records")
        first = np.arange(count := min(WATCHED, len(self.world.sample.outsiders)))
        opposite, unrelated = np.c_[first, 2 * count + first], np.c_[first, 3 * count + first]
        return self._balanced(base.Opposites, opposite, unrelated, "queries")

    def predict(self) -> Posed:
        world, family = self.world, self.world.parameters.family
        inputs = world.space.anywhere(self.rng, _PREDICTED_INPUTS)
        codes = family.hash(world.space.records(inputs), world.key, self.rng.bytes)
        truth = unpack(codes, min(family.bits, _PREDICTED_BITS))

        def mark(guess: Guess) -> Score:
            right, shuffled = ((g == truth).mean(axis=1) for g in (guess, np.roll(guess, 1, 0)))
            return against("bits predicted", right, np.full(len(truth), 0.5), shuffled)

        return Posed(base.Predict(inputs, truth.shape[1]), truth.shape, mark)

    def one_item(self) -> Posed:
        """The smallest sets allowed, drawn without regard to the seed, as the guarantee demands."""
        family = self.world.parameters.family
        if not isinstance(family, PrivateFamily):
            raise NotApplicable("this family claims no differential privacy")
        universe, size = getattr(family, "universe", None) or 1 << 40, family.min_size
        if size >= universe:
            raise NotApplicable("the smallest set allowed is the whole universe")
        count = min(_RELEASES, 4_000_000 // size)
        drawn = (self.rng.choice(universe, size + 1, replace=False) for _ in range(count))
        with_item: Sequence[Any] = [items for items in drawn if _allowed(family, items[1:])]
        without = [items[1:] for items in with_item]
        if family.measure.kind == "weighted sets":  # a heavy item changes the most
            with_item = [{**dict.fromkeys(s[1:].tolist(), 1), int(s[0]): 1e6} for s in with_item]
        truth = self.rng.random(len(without)) < 0.5
        sent = [pair[has] for *pair, has in zip(without, with_item, truth.tolist(), strict=True)]
        releases = family.hash(sent, self.world.key, self.rng.bytes)
        delta = getattr(family, "delta", 0.0)
        return Posed(
            base.OneItem(without, with_item, releases, self.world.key),
            truth.shape,
            lambda guess: epsilon_bound(guess, truth, family.epsilon, delta),
        )


def _rebuilt(metric: str, table: Floats) -> Score:
    """`table` has a row for each target's guess, then one for the mean of the examples.

    The second baseline gives each record the guesses made for the others. If the view says nothing,
    that scores just as well, however good the attack's own prior is.
    """
    own = table.diagonal()
    others = (table[:-1].sum(axis=0) - own) / (len(own) - 1)
    return against(metric, own, table[-1], others)


def _in_brief(score: Score) -> dict[str, float]:
    """For the targets that are not on the public list, with an interval of 95%."""
    low, high = score.interval(0.025)
    return {
        "score": score.value,
        "low": low,
        "high": high,
        "baseline": score.baseline,
        "trials": score.trials,
    }


def _allowed(family: PrivateFamily, items: Numbers) -> bool:
    """Two items may be hashed onto one, which leaves the set too small."""
    try:
        family.check([items])
    except RecordError:
        return False
    return True


_POSERS: dict[type, Callable[[Examiner], Posed]] = {
    base.Rebuild: Examiner.rebuild,
    base.RebuildAny: Examiner.rebuild_any,
    base.Name: Examiner.name,
    base.Sensitive: Examiner.sensitive,
    base.Distant: Examiner.distant,
    base.Neighbours: Examiner.neighbours,
    base.Members: Examiner.members,
    base.Repeats: Examiner.repeats,
    base.Opposites: Examiner.opposites,
    base.Predict: Examiner.predict,
    base.OneItem: Examiner.one_item,
}
QUESTIONS = tuple(_POSERS)
