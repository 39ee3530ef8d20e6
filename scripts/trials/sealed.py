"""Reads what each server of a sealed cluster holds, and sets an adversary on one's part of it."""

from collections.abc import Mapping
from contextlib import closing

import numpy as np
from threadpoolctl import threadpool_limits

from slsi.clients.adversaries.base import Party
from slsi.clients.adversaries.sealed import Holdings, SealedJointView, SealedView
from slsi.clients.adversaries.views import Numbers, View
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes
from slsi.scripts.common.experiment import take
from slsi.scripts.trials.attacking import AttackType, Outcome
from slsi.scripts.trials.questions import Examiner
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.world import World, known_space
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.view import read_view
from slsi.servers.sealed.blocks import BlockFile
from slsi.servers.sealed.ledger import Ledger


def read_holdings(folders: Mapping[Role, ServerFolder], ids: Numbers) -> dict[Role, Holdings]:
    """Of the records with these ids, in this order. The servers recorded, and are idle or down."""
    index, names = folders[Role.INDEX], list(map(str, ids.tolist()))
    terms = index.settings().terms
    columns = _family(terms.parameters).columns
    with closing(Ledger(index.ledger_file, terms.key_id, Role.INDEX)) as ledger:
        slot_of = {entry.id: (entry.block, entry.place) for entry in ledger.entries()}
    if missing := [name for name in names if name not in slot_of]:
        raise InputError(f"the record {missing[0]} is not enrolled, so no server holds it")
    blocks, places = np.array([slot_of[name] for name in names], np.int64).T
    blocks, which = np.unique(blocks, return_inverse=True)
    sent_as = {
        name: (event.details["ticket"], row)
        for event in read_view(index.view_file, "ids")
        for row, name in enumerate(event.details["ids"])
    }

    def inputs(folder: ServerFolder) -> Bytes:
        shares = {e.details["ticket"]: e.data for e in read_view(folder.view_file, "share")}
        return np.array([shares[ticket][row] for ticket, row in map(sent_as.__getitem__, names)])

    return {
        role: Holdings(
            folder.seed_share(),
            terms.public_key,
            inputs(folder),
            [
                BlockFile(folder.blocks_folder, name, columns).read(places[which == number])
                for number, name in enumerate(blocks.tolist())
            ],
            np.c_[which, places],
        )
        for role, folder in folders.items()
    }


def attempt_sealed(
    attack: AttackType,
    parameters: Parameters,
    sample: Sample,
    held: Mapping[Role, Holdings],
    seed: int,
) -> Outcome:
    """Posed and marked as on fingerprints. `held` is row for row with `sample.enrolled`."""
    rng, nothing = np.random.default_rng([seed, 0]), np.empty((0, 0), np.uint8)
    space, public = known_space(parameters, sample), next(iter(held.values())).public_key
    world = World(parameters, sample, space, public, nothing, nothing, {})
    posed = Examiner(world, rng).rebuild()
    with threadpool_limits(1):
        guess = attack().guess(_view(attack.party, world, held, rng), posed.question)
    return Outcome(attack, posed.mark(guess), guess)


def _view(
    party: Party, world: World, held: Mapping[Role, Holdings], rng: np.random.Generator
) -> View:
    family, sample = _family(world.parameters), world.sample
    common = world.parameters, world.space, rng
    known = family.encode(take(sample.enrolled, range(sample.known)), world.key)

    def of(role: Role) -> SealedView:
        return SealedView(*common, family, held[role], known)

    if party == "colluding":
        return SealedJointView(*common, of(Role.INDEX), of(Role.HELPER))
    return of(Role(party))


def _family(parameters: Parameters) -> SealedFamily:
    if not isinstance(parameters.family, SealedFamily):
        raise InputError("this cluster is not sealed, so its servers hold no blocks")
    return parameters.family
