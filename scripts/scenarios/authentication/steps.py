"""What users and the server's operator do."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from slsi.protocol.errors import InputError
from slsi.scripts.scenarios.authentication.driver import AuthenticationDriver
from slsi.scripts.scenarios.authentication.rates import acceptance_chart, match_chances, names, rate
from slsi.scripts.scenarios.stage import Outcomes, Part, Rehearsal, Step

Noise = Annotated[float, Field(ge=0, le=100)]
"""How far a reading lies from the person's record, in radii."""


class OnUsers(Step[AuthenticationDriver]):
    part: Part = (0, 1)

    def check(self, driver: AuthenticationDriver) -> None:
        driver.data.rows(self.part)

    def need_devices(self, driver: AuthenticationDriver, past: Rehearsal, count: int = 1) -> None:
        for user in driver.data.rows(self.part).tolist():
            if past.devices[user] < count:
                lack = "has not enrolled twice" if count > 1 else "has never enrolled"
                raise InputError(
                    f'user {user} {lack}, so has no such device; put do = "enroll" first'
                )


class Enroll(OnUsers):
    outcomes = ("enrolled",)

    def rehearse(self, driver: AuthenticationDriver, past: Rehearsal) -> None:
        users = driver.data.rows(self.part).tolist()
        if again := past.enrolled.intersection(users):
            raise InputError(f'user {min(again)} is enrolled already; put do = "revoke" first')
        past.enrolled.update(users)
        past.devices.update(users)

    def run(self, driver: AuthenticationDriver) -> Outcomes:
        users = driver.data.rows(self.part)
        driver.enroll(users)
        return {"enrolled": len(users)}


class Revoke(OnUsers):
    outcomes = ("revoked",)

    def rehearse(self, driver: AuthenticationDriver, past: Rehearsal) -> None:
        past.enrolled.difference_update(driver.data.rows(self.part).tolist())

    def run(self, driver: AuthenticationDriver) -> Outcomes:
        return {"revoked": driver.revoke(driver.data.rows(self.part))}


class Authenticate(OnUsers):
    """Each user's identity is claimed twice at one device: by them, and by someone else."""

    outcomes = (*names("false_reject", "false_accept"), "predicted_reject", "predicted_accept")

    noise: Noise = 0.5
    device: Literal["own", "previous", "other"] = "own"

    def check(self, driver: AuthenticationDriver) -> None:
        if len(driver.data.rows(self.part)) < 2 and self.device == "other":
            raise InputError('device = "other" takes a part of two users or more')

    def rehearse(self, driver: AuthenticationDriver, past: Rehearsal) -> None:
        self.need_devices(driver, past, 2 if self.device == "previous" else 1)

    def run(self, driver: AuthenticationDriver) -> Outcomes:
        users, count = driver.data.rows(self.part), len(driver.data.records)
        impostors = (users + driver.stage.rng.integers(1, count, len(users))) % count
        readings = driver.readings(np.concatenate([users, impostors]), self.noise)
        claims = np.tile(users, 2)
        devices = np.tile(np.roll(users, 1), 2) if self.device == "other" else claims
        verdicts, _ = driver.present(devices, readings, claims, previous=self.device == "previous")
        accepted = np.array([claim in found for claim, found in zip(claims, verdicts, strict=True)])
        parameters = driver.scheme.parameters
        distances = np.linalg.norm(readings - driver.data.records[claims], axis=1)
        own, others = match_chances(parameters, distances).reshape(2, -1).mean(axis=1)
        # The curve is for an enrolled user's current keys.
        applies = self.device == "own" and driver.enrolled.issuperset(users)
        if applies:
            chart = partial(acceptance_chart, parameters, distances, accepted)
            driver.stage.plot("acceptance", chart)
        return {
            **rate("false_reject", ~accepted[: len(users)]),
            **rate("false_accept", accepted[len(users) :]),
            "predicted_reject": round(float(1 - own), 12) if applies else None,
            "predicted_accept": round(float(others), 12) if applies else None,
        }


class Identify(OnUsers):
    """Users, and strangers who are not enrolled, use the users' devices and claim nothing."""

    outcomes = (*names("false_reject", "false_accept"), "alone")

    noise: Noise = 0.5
    strangers: Part | None = None

    def check(self, driver: AuthenticationDriver) -> None:
        driver.data.rows(self.part)
        if self.strangers:
            driver.data.rows(self.strangers)

    def rehearse(self, driver: AuthenticationDriver, past: Rehearsal) -> None:
        self.need_devices(driver, past)
        strangers = driver.data.rows(self.strangers).tolist() if self.strangers else []
        _check_strangers(past.enrolled, strangers)

    def run(self, driver: AuthenticationDriver) -> Outcomes:
        users = driver.data.rows(self.part)
        strangers = driver.data.rows(self.strangers) if self.strangers else users[:0]
        _check_strangers(driver.enrolled, strangers.tolist())
        devices = np.concatenate([users, np.resize(users, len(strangers))])
        readings = driver.readings(np.concatenate([users, strangers]), self.noise)
        verdicts, _ = driver.present(devices, readings)
        own = list(zip(users, verdicts, strict=False))
        return {
            **rate("false_reject", [user not in found for user, found in own]),
            **rate("false_accept", [bool(found) for found in verdicts[len(users) :]]),
            "alone": float(np.mean([found == [user] for user, found in own])),
        }


class Stop(Step[AuthenticationDriver]):
    def run(self, driver: AuthenticationDriver) -> Outcomes:
        driver.server.stop()
        return {}


class Restart(Step[AuthenticationDriver]):
    def run(self, driver: AuthenticationDriver) -> Outcomes:
        driver.server.stop()
        driver.server.start()
        return {}


def _check_strangers(enrolled: set[int], strangers: list[int]) -> None:
    if known := enrolled.intersection(strangers):
        raise InputError(f"strangers: user {min(known)} is enrolled; choose another part")
