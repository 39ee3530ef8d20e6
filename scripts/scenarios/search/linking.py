"""Organisations link their files. Each has only its own file and its profile."""

import secrets
from collections import Counter
from collections.abc import Hashable, Iterable
from math import comb
from pathlib import Path

from slsi.clients.reading import DataOptions
from slsi.protocol.errors import InputError
from slsi.scripts.common.files import CheckedFile, enroll_file, open_for, query_file
from slsi.scripts.common.tables import write_csv
from slsi.scripts.scenarios.people import Person, retyped
from slsi.scripts.scenarios.search.driver import SearchDriver
from slsi.scripts.scenarios.search.steps import ClientStep
from slsi.scripts.scenarios.stage import Outcomes, Rehearsal


class _FileStep(ClientStep):
    def check(self, driver: SearchDriver) -> None:
        super().check(driver)
        if not driver.data.people:
            raise InputError(
                'this step needs the invented people of bundled = "people", and no --data; '
                "`slsi link` links files of your own"
            )

    def own_file(self, driver: SearchDriver, people: list[Person]) -> CheckedFile:
        """Written beside the client's profile, and read through the schema in that."""
        path = Path(driver.profile(self.client), "people.csv")
        write_csv(path, list(people[0]), (list(person.values()) for person in people))
        reading = DataOptions(columns=tuple(name for name in people[0] if name != "id"))
        return open_for(driver.client(self.client), path, reading, need_ids=True)


class EnrollFile(_FileStep):
    outcomes = ("enrolled", "replaced")

    def rehearse(self, driver: SearchDriver, past: Rehearsal) -> None:
        past.enrolled.update(driver.data.rows(self.part).tolist())

    def run(self, driver: SearchDriver) -> Outcomes:
        rows = driver.data.rows(self.part).tolist()
        sent = driver.to_send(self.client, rows)
        file = self.own_file(driver, [driver.data.people[row] for row in sent])
        return driver.added(self.client, rows, enroll_file(driver.client(self.client), file))


class Link(_FileStep):
    """Asks for each row's best match, with the people as this client typed them."""

    outcomes = ("shared", "matched", "precision", "recall", "saw_scores")

    def rehearse(self, driver: SearchDriver, past: Rehearsal) -> None:
        if past.joined:
            raise InputError("after join the records have group ids; use enroll-file before link")

    def run(self, driver: SearchDriver) -> Outcomes:
        rows = driver.data.rows(self.part).tolist()
        people = [retyped(driver.data.people[row], driver.stage.rng) for row in rows]
        answers = query_file(driver.client(self.client), self.own_file(driver, people), top=1)
        right = sum(found == [str(row)] for row, found in zip(rows, answers.results, strict=True))
        shared, matched = len(driver.enrolled.intersection(rows)), sum(map(bool, answers.results))
        return {
            "shared": shared,
            "matched": matched,
            "precision": right / matched if matched else None,
            "recall": right / shared if shared else None,
            "saw_scores": answers.scores is not None,
        }


class Join(_FileStep):
    """Gives each row the group id of its match in the earlier files, and enrols under those ids."""

    outcomes = ("known", "new", "precision", "recall", "saw_scores")

    retyped: bool = True

    def check(self, driver: SearchDriver) -> None:
        super().check(driver)
        if driver.parameters.family.measure.kind != "fields":
            raise InputError('this step needs the family "fellegi-sunter", in sealed tables')

    def rehearse(self, driver: SearchDriver, past: Rehearsal) -> None:
        owner = self.client or driver.parties.clients[0]
        if past.enrolled or owner in past.joined:
            raise InputError("each client joins once, and no other step enrols before it")
        past.joined.add(owner)

    def run(self, driver: SearchDriver) -> Outcomes:
        rows, client = driver.data.rows(self.part).tolist(), driver.client(self.client)
        people = [driver.data.people[row] for row in rows]
        if self.retyped:
            people = [retyped(person, driver.stage.rng) for person in people]
        answers = query_file(client, self.own_file(driver, people), top=1)
        # An id that two of its rows claim goes to neither: a file has each person once.
        claims = Counter(name for found in answers.results for name in found)
        ids = [
            found[0] if found and claims[found[0]] == 1 else secrets.token_hex(8)
            for found in answers.results
        ]
        named = [person | {"id": name} for person, name in zip(people, ids, strict=True)]
        driver.added(self.client, rows, enroll_file(client, self.own_file(driver, named)))

        driver.group_ids += zip(rows, ids, strict=True)
        true, grouped = map(_pairs, zip(*driver.group_ids, strict=True))
        right, known = _pairs(driver.group_ids), sum(name in claims for name in ids)
        return {
            "known": known,
            "new": len(ids) - known,
            "precision": right / grouped if grouped else None,
            "recall": right / true if true else None,
            "saw_scores": answers.scores is not None,
        }


def _pairs(values: Iterable[Hashable]) -> int:
    """How many pairs are equal."""
    return sum(comb(count, 2) for count in Counter(values).values())
