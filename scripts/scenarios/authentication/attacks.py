"""Hands each adversary its own view, and scores what comes back against the truth."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from slsi.clients.adversaries.views import Numbers
from slsi.clients.authentication import SERVER
from slsi.proto.v1 import authentication_pb2 as pb
from slsi.proto.v1.authentication_pb2_grpc import IntruderStub
from slsi.proto.v1.search_pb2 import Empty
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Floats
from slsi.scripts.scenarios.authentication.driver import AuthenticationDriver
from slsi.scripts.scenarios.authentication.rates import CONFIDENCE, names, rate
from slsi.scripts.scenarios.authentication.steps import Noise, OnUsers
from slsi.scripts.scenarios.stage import Outcomes, Rehearsal, Step
from slsi.scripts.trials.scores import against
from slsi.servers.authentication.server import DATABASE_FILES

EAVESDROPPER, THIEF = "eavesdropper", "thief"
Known = Annotated[float, Field(gt=0, lt=1)]
"""The share of the users whose vectors the adversary has from elsewhere."""
_PIECE_BYTES = 1 << 20
_FEWEST = 3  # one who is known, and two over whom to take an interval


class Eavesdrop(OnUsers):
    """Each user logs in twice, and the eavesdropper reads it as if there were no TLS."""

    outcomes = (*names("linked", "gain"), "linked_by_chance")

    noise: Noise = 0.5
    known: Known = 0.5

    def check(self, driver: AuthenticationDriver) -> None:
        _known_count(self.known, len(driver.data.rows(self.part)))
        driver.cast.add(EAVESDROPPER)

    def rehearse(self, driver: AuthenticationDriver, past: Rehearsal) -> None:
        self.need_devices(driver, past)

    def run(self, driver: AuthenticationDriver) -> Outcomes:
        users = driver.data.rows(self.part)
        who = driver.stage.rng.permutation(np.tile(users, 2))
        readings = driver.readings(who, self.noise)
        _, overheard = driver.present(who, readings, who, tapped=True)
        size = sum(login.ByteSize() for login in overheard)
        driver.stage.cost.add_bytes("wire", EAVESDROPPER, "overheard", size)
        known = np.isin(who, users[: _known_count(self.known, len(users))])
        evidence = [pb.Evidence(overheard=login) for login in overheard]
        found = _study(driver, EAVESDROPPER, evidence, np.flatnonzero(known), readings[known])
        # One message for each user, since a user's two are not independent trials.
        first = np.unique(who, return_index=True)[1]
        targets = first[~known[first]]
        return {
            **rate("linked", [who[found[place].nearest] == who[place] for place in first]),
            "linked_by_chance": 1 / (len(who) - 1),
            **_gain([found[place] for place in targets], readings[targets], readings[known]),
        }


class Steal(Step[AuthenticationDriver]):
    """The thief gets a copy of the server's database files, as they are now."""

    outcomes = ("stolen", *names("gain"))

    known: Known = 0.5

    def check(self, driver: AuthenticationDriver) -> None:
        driver.cast.add(THIEF)

    def rehearse(self, driver: AuthenticationDriver, past: Rehearsal) -> None:
        _known_count(self.known, len(past.enrolled))

    def run(self, driver: AuthenticationDriver) -> Outcomes:
        users, records = np.array(sorted(driver.enrolled)), driver.data.records
        known, targets = np.split(users, [_known_count(self.known, len(users))])
        pieces = list(_pieces(driver.server.folder))
        size = sum(len(piece.stolen.data) for piece in pieces)
        driver.stage.cost.add_bytes(SERVER, THIEF, "database", size)
        found = _study(driver, THIEF, pieces, known, records[known])
        gain = _gain([found[user] for user in targets], records[targets], records[known])
        return {"stolen": len(found), **gain}


class _Intrude(Step[AuthenticationDriver]):
    outcomes = names("accepted")
    adversary: ClassVar[str]
    after: ClassVar[str]

    def check(self, driver: AuthenticationDriver) -> None:
        if self.adversary not in driver.cast:
            raise InputError(f'the {self.adversary} has nothing yet; put do = "{self.after}" first')

    def run(self, driver: AuthenticationDriver) -> Outcomes:
        with driver.calling(driver.intruders[self.adversary]) as channel:
            reply = IntruderStub(channel).Intrude(Empty(), timeout=driver.SECONDS)
        driver.book(self.adversary, reply)
        return rate("accepted", [bool(verdict.users) for verdict in reply.verdicts])


class Replay(_Intrude):
    adversary, after = EAVESDROPPER, "eavesdrop"


class Impersonate(_Intrude):
    adversary, after = THIEF, "steal"


def _known_count(share: float, users: int) -> int:
    if users < _FEWEST:
        raise InputError(f"this attack takes {_FEWEST} enrolled users or more, not {users}")
    return min(max(1, round(share * users)), users - 2)


def _pieces(folder: Path) -> Iterator[pb.Evidence]:
    for name in DATABASE_FILES:
        data = (folder / name).read_bytes() if (folder / name).exists() else b""
        for start in range(0, len(data), _PIECE_BYTES):
            piece = pb.Evidence.Piece(name=name, data=data[start : start + _PIECE_BYTES])
            yield pb.Evidence(stolen=piece)


def _study(
    driver: AuthenticationDriver,
    adversary: str,
    view: Iterable[pb.Evidence],
    places: Numbers,
    vectors: Floats,
) -> dict[int, pb.Finding]:
    known = [
        pb.Evidence(known=pb.Finding(place=place, vector=vector))
        for place, vector in zip(places, vectors, strict=True)
    ]
    with driver.calling(driver.intruders[adversary]) as channel:
        findings = IntruderStub(channel).Study(iter([*view, *known]), timeout=driver.SECONDS)
        return {finding.place: finding for finding in findings}


def _gain(findings: list[pb.Finding], truth: Floats, known: Floats) -> Outcomes:
    """How much of the error of guessing the known vectors' mean the adversary removes."""
    errors = np.linalg.norm([finding.vector for finding in findings] - truth, axis=1)
    blind = np.linalg.norm(known.mean(axis=0) - truth, axis=1)
    if not blind.any():
        return dict.fromkeys(names("gain"))
    score = against("gain", 1 - errors / blind.mean(), 1 - blind / blind.mean())
    values = score.value, *score.interval((1 - CONFIDENCE) / 2)
    # Rounded, so that an adversary who only guesses the mean shows 0 and not 1e-17.
    return {name: round(value, 6) + 0.0 for name, value in zip(names("gain"), values, strict=True)}
