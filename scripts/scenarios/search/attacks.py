"""One of the audit's adversaries, against the scenario's own servers."""

import numpy as np
from pydantic import Field

from slsi.clients.adversaries import ATTACKS, base, tables
from slsi.clients.adversaries.sealed import SEALED_ATTACKS
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Codes
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import joined_key, take
from slsi.scripts.scenarios.naming import choose
from slsi.scripts.scenarios.search.driver import ADVERSARY, SearchDriver
from slsi.scripts.scenarios.stage import Outcomes, Rehearsal, Step
from slsi.scripts.trials.attacking import Outcome, attempt, judged
from slsi.scripts.trials.recording import Recording
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sealed import attempt_sealed, read_holdings
from slsi.scripts.trials.tables.clear import ClearFile
from slsi.scripts.trials.tables.reading import read_file
from slsi.scripts.trials.tables.servers import WATCHED, attempt_on_file
from slsi.scripts.trials.tables.trial import Trial
from slsi.scripts.trials.world import TOP, World, known_space

_LEAST_RECORDS = 20
_NEED_HONEST_QUERIES = (base.Sensitive, base.Members, base.Repeats, base.Opposites)
_ON_TABLES = {n: kind for n, kind in tables.FILE_ATTACKS.items() if kind.question is not base.Name}
_AUDITED = ATTACKS | tables.TABLES_ATTACKS


class Attack(Step[SearchDriver]):
    """Its chosen inputs go through the servers, as queries of a client of its own."""

    outcomes = ("score", "low", "high", "baseline", "gain", "leaks")

    name: str
    probes: int = Field(1000, ge=0)
    known: float = Field(0.1, gt=0, le=0.5)

    def check(self, driver: SearchDriver) -> None:
        if driver.parameters.tables:
            self._check_on_tables()
        else:
            self._check_on_others(driver)
        driver.record_view = True

    def _check_on_tables(self) -> None:
        if self.name not in _ON_TABLES and self.name in _AUDITED:
            raise InputError(
                f"on sealed tables, choose from {'; '.join(_ON_TABLES)}. {self.name!r} is not one "
                "of those; `slsi audit --tables` runs every attack that suits them"
            )
        choose(self.name, _ON_TABLES, "name of an attack")

    def _check_on_others(self, driver: SearchDriver) -> None:
        usable = [
            name for name, kind in ATTACKS.items() if kind.question not in _NEED_HONEST_QUERIES
        ]
        if self.name in ATTACKS and self.name not in usable:
            raise InputError(f"the attack {self.name!r} runs in `slsi audit` only")
        choose(self.name, usable, "name of an attack")
        if driver.parameters.sealed and self.name not in SEALED_ATTACKS:
            raise InputError(
                f"the attack {self.name!r} is one on fingerprints, and sealed search makes none; "
                f"drop --sealed, or choose from {', '.join(SEALED_ATTACKS)}"
            )

    def rehearse(self, driver: SearchDriver, past: Rehearsal) -> None:
        _need_records(len(past.enrolled))

    def run(self, driver: SearchDriver) -> Outcomes:
        seed = int(driver.stage.rng.integers(1 << 31))
        sample = self._sample(driver, driver.enrolled)
        if driver.parameters.tables:
            outcome = self._on_tables(driver, seed)
        elif driver.parameters.sealed:
            held = read_holdings(driver.cluster.folders, sample.rows)
            attack = SEALED_ATTACKS[self.name]
            outcome = attempt_sealed(attack, driver.parameters, sample, held, seed)
        else:
            outcome = attempt(ATTACKS[self.name], self._world(driver, sample), self.probes, seed)
        if not outcome.score:
            raise InputError(f"the attack {self.name!r} does not apply: {outcome.skipped}")
        (entry,) = judged([outcome])
        return {name: entry[name] for name in self.outcomes}

    def _on_tables(self, driver: SearchDriver, seed: int) -> Outcome:
        """On the largest file. The adversary's profile serves only to mark the answer."""
        file = max(driver.client(ADVERSARY).tables.files(), key=lambda file: file.rows)
        sample = self._sample(driver, driver.owned(file.owner))
        trial = Trial.of(
            ClearFile.of(driver.parameters, sample.enrolled, file.secret), sample, seed
        )
        held = {role: read_file(own, file.shape) for role, own in driver.cluster.folders.items()}
        return attempt_on_file(_ON_TABLES[self.name], trial.part(WATCHED, stored=True), held)

    def _sample(self, driver: SearchDriver, enrolled: set[int]) -> Sample:
        rows = np.array(sorted(enrolled))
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
