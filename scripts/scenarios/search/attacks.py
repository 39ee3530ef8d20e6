"""One of the audit's adversaries, against the scenario's own servers."""

import numpy as np
from pydantic import Field

from slsi.clients.adversaries import ATTACKS, base
from slsi.clients.adversaries.sealed import SEALED_ATTACKS
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Codes
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import joined_key, take
from slsi.scripts.scenarios.naming import choose
from slsi.scripts.scenarios.search.driver import ADVERSARY, SearchDriver
from slsi.scripts.scenarios.stage import Outcomes, Rehearsal, Step
from slsi.scripts.trials.attacking import attempt, judged
from slsi.scripts.trials.recording import Recording
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sealed import attempt_sealed, read_holdings
from slsi.scripts.trials.world import TOP, World, known_space

_LEAST_RECORDS = 20
_NEED_HONEST_QUERIES = (base.Sensitive, base.Members, base.Repeats, base.Opposites)


class Attack(Step[SearchDriver]):
    """Its chosen inputs go through the servers, as queries of a client of its own."""

    outcomes = ("score", "low", "high", "baseline", "gain", "leaks")

    name: str
    probes: int = Field(1000, ge=0)
    known: float = Field(0.1, gt=0, le=0.5)

    def check(self, driver: SearchDriver) -> None:
        usable = [
            name for name, kind in ATTACKS.items() if kind.question not in _NEED_HONEST_QUERIES
        ]
        if self.name in ATTACKS and self.name not in usable:
            raise InputError(f"the attack {self.name!r} runs in `slsi audit` only")
        choose(self.name, usable, "name of an attack")
        if driver.parameters.tables:
            raise InputError(
                "a scenario's attacks read fingerprints or the blocks of the sealed scan, and "
                "sealed tables have neither; `slsi audit --tables` attacks those"
            )
        if driver.parameters.sealed and self.name not in SEALED_ATTACKS:
            raise InputError(
                f"the attack {self.name!r} is one on fingerprints, and sealed search makes none; "
                f"drop --sealed, or choose from {', '.join(SEALED_ATTACKS)}"
            )
        driver.record_view = True

    def rehearse(self, driver: SearchDriver, past: Rehearsal) -> None:
        _need_records(len(past.enrolled))

    def run(self, driver: SearchDriver) -> Outcomes:
        seed = int(driver.stage.rng.integers(1 << 31))
        sample = self._sample(driver)
        if driver.parameters.sealed:
            held = read_holdings(driver.cluster.folders, sample.rows)
            attack = SEALED_ATTACKS[self.name]
            outcome = attempt_sealed(attack, driver.parameters, sample, held, seed)
        else:
            outcome = attempt(ATTACKS[self.name], self._world(driver, sample), self.probes, seed)
        if not outcome.score:
            raise InputError(f"the attack {self.name!r} does not apply: {outcome.skipped}")
        (entry,) = judged([outcome])
        return {name: entry[name] for name in self.outcomes}

    def _sample(self, driver: SearchDriver) -> Sample:
        rows = np.array(sorted(driver.enrolled))
        _need_records(len(rows))
        known = max(_LEAST_RECORDS // 2, round(self.known * len(rows)))
        return Sample(take(driver.data.records, rows), [], known, rows)

    def _world(self, driver: SearchDriver, sample: Sample) -> World:
        rows = sample.rows
        recording, client = Recording(driver.cluster), driver.client(ADVERSARY)
        stored, shares = recording.enrolled(rows)

        def probe(records: Records) -> Codes:
            return recording.query(client, records, 1)[0]

        def search(records: Records) -> list[Numbers]:
            return [
                np.searchsorted(rows, list(map(int, ids))) for ids in client.query(records, TOP)
            ]

        space, key = known_space(driver.parameters, sample), joined_key(driver.cluster)
        return World(
            driver.parameters, sample, space, key, stored, stored[:0], {}, shares, {}, probe, search
        )


def _need_records(count: int) -> None:
    if count < _LEAST_RECORDS:
        raise InputError(
            f"an attack needs {_LEAST_RECORDS} enrolled records, not {count}; enrol more in an "
            "earlier step"
        )
