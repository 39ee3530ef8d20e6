"""What a client waits for, what it tries again, and how much it sends at once."""

import math
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from slsi.clients import calls, throttle
from slsi.protocol.errors import UnavailableError


@pytest.fixture
def clock(monkeypatch):
    fake = SimpleNamespace(now=0.0, monotonic=lambda: fake.now)
    fake.sleep = lambda seconds: setattr(fake, "now", fake.now + seconds)
    for module in (calls, throttle):
        monkeypatch.setattr(module, "time", fake)
    return fake


@pytest.mark.parametrize(
    ("failures", "timeout", "retry_seconds", "attempts", "succeeds"),
    [
        ([("helper", 10), ("index", 10)], math.inf, 3, 3, True),  # two stale connections
        ([("down", 600), ("down", 0), ("down", 0)], math.inf, 3, 4, True),  # a restart, late on
        ([("frozen", 10)] * 9, math.inf, 3, 2, False),
        ([(f"new {n}", 10) for n in range(9)], math.inf, 3, 5, False),
        ([("late", 10)], 10, 3, 1, False),
        ([("late", 10)], 10, 30, 2, True),
        ([("helper", 10)], math.inf, 0, 1, False),
    ],
)
def test_what_is_tried_again(clock, failures, timeout, retry_seconds, attempts, succeeds):
    def attempt():
        made.append(clock.now)
        if len(made) <= len(failures):
            text, seconds = failures[len(made) - 1]
            clock.sleep(seconds)
            raise UnavailableError(text)

    made, caller = [], SimpleNamespace(_timeout=timeout, retry_seconds=retry_seconds)
    with ExitStack() as stack:
        if not succeeds:
            stack.enter_context(pytest.raises(UnavailableError))
        calls.Calls.retried(caller, attempt)
    assert len(made) == attempts


def test_more_go_at_once_while_they_are_quick_and_fewer_when_slow(clock):
    def allowed_after(count, seconds):
        with ExitStack() as stack:
            for _ in range(count):
                stack.enter_context(gate.admitted())
            clock.sleep(seconds)
        return gate._allowed

    gate = throttle.Throttle()
    steps = [(1, 20), (1, 0.1), (2, 0.1), (4, 5), (4, 20)]
    assert [allowed_after(*step) for step in steps] == [1, 2, 4, 4, 1]
