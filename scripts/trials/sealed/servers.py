"""Sets an adversary on one sealed server's holdings, and marks its answer."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from slsi.clients.adversaries.base import Guess, NotApplicable, Party, Repeats
from slsi.clients.adversaries.sealed.holdings import Holdings, SealedJointView, SealedView
from slsi.clients.adversaries.sealed.queries import Matched
from slsi.clients.adversaries.sealed.rebuilding import SealedCollusion
from slsi.clients.adversaries.sealed.records import Differences
from slsi.clients.adversaries.views import Numbers, View
from slsi.protocol.engines.party import Role
from slsi.protocol.families.sealed import Integers
from slsi.protocol.parameters import Parameters
from slsi.scripts.common.experiment import take
from slsi.scripts.trials.attacking import AttackType, Outcome
from slsi.scripts.trials.questions import Examiner, Posed
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.scores import Score, against, auc, share
from slsi.scripts.trials.sealed.reading import sealed_family
from slsi.scripts.trials.world import World, known_space

_UNMATCHED = 2000


def attempt_sealed(
    attack: AttackType,
    parameters: Parameters,
    sample: Sample,
    held: Mapping[Role, Holdings],
    seed: int,
    results: Sequence[Sequence[int]] = (),
    classes: Numbers | None = None,
) -> Outcome:
    """Posed and marked as on fingerprints. `held` is row for row with `sample.enrolled`.

    `results` are those of the queries in `held`, whose second half repeats the first.
    """
    rng, nothing = np.random.default_rng([seed, 0]), np.empty((0, 0), np.uint8)
    space, public = known_space(parameters, sample), next(iter(held.values())).public_key
    world = World(parameters, sample, space, public, nothing, nothing, {})
    own = np.random.default_rng([seed, zlib.crc32(attack.name.encode())])
    view = _view(attack.party, world, held, own)
    if isinstance(view, SealedJointView) and parameters.family.measure.kind != "vectors":
        return Outcome(attack, _sketches_read(SealedCollusion.integers(view), world))
    try:
        posed = _pose(attack.question, Examiner(world, rng, classes=classes), results)
        with threadpool_limits(1):
            guess = attack().guess(view, posed.question)
    except NotApplicable as reason:
        return Outcome(attack, skipped=str(reason))
    return Outcome(attack, posed.mark(guess), guess)


def _view(party: Party, world: World, held: Mapping[Role, Holdings], rng: Generator) -> View:
    family, sample = sealed_family(world.parameters), world.sample
    common = world.parameters, world.space, rng
    known = np.empty((0, family.record_bytes), np.uint8)
    if sample.known:
        known = family.encode(take(sample.enrolled, range(sample.known)), world.key)

    def of(role: Role) -> SealedView:
        return SealedView(*common, family, held[role], known)

    if party == "colluding":
        return SealedJointView(*common, of(Role.INDEX), of(Role.HELPER))
    return of(Role(party))


def _pose(kind: type, examiner: Examiner, results: Sequence[Sequence[int]]) -> Posed:
    world, rng = examiner.world, examiner.rng
    if kind is Differences:
        return _differences(_encoded(world))
    if kind is Matched:
        return _matched(results, len(world.sample.enrolled), rng)
    if kind is Repeats:  # which counts the repeated queries by the outsiders
        repeated = world.sample.enrolled[: len(results) // 2]
        world = replace(world, sample=replace(world.sample, outsiders=repeated))
    return replace(examiner, world=world).pose(kind)


def _encoded(world: World) -> Integers:
    family = sealed_family(world.parameters)
    return family.integers(family.encode(world.sample.enrolled, world.key))


def _differences(truth: Integers) -> Posed:
    """Only an exact answer counts, and an attack gives one only on evidence, so one is a leak."""

    def mark(guess: Guess) -> Score:
        others = guess[:, 0]
        given = (others >= 0) & (others != np.arange(len(truth)))
        right = given & (guess[:, 1:] == truth - truth[others]).all(axis=1)
        return share("share of differences read", right, 0.0)

    return Posed(Differences(len(truth)), (len(truth), 1 + truth.shape[1]), mark)


def _matched(results: Sequence[Sequence[int]], records: int, rng: Generator) -> Posed:
    returned = np.zeros((len(results), records), bool)
    for query, found in enumerate(results):
        returned[query, list(found)] = True
    true, false = np.argwhere(returned), rng.permutation(np.argwhere(~returned))[:_UNMATCHED]
    if not len(true) or not len(false):
        raise NotApplicable("the watched queries returned no record, or all")
    pairs = rng.permutation(np.concatenate([true, false]))
    truth, units = returned[tuple(pairs.T)], pairs + np.array([0, len(results)])
    return Posed(Matched(pairs), truth.shape, lambda guess: auc(guess, truth, units))


def _sketches_read(signs: Integers, world: World) -> Score:
    """The servers hold a set's MinHashes and not its items, so those are what is marked."""
    truth, targets = _encoded(world), world.sample.targets
    own, others = (
        (guess[targets] == truth[targets]).mean(axis=1) for guess in (signs, np.roll(signs, 1, 0))
    )
    return against("share of MinHash bits", own, others)
