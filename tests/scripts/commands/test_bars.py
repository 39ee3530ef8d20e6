"""Progress, against a clock that the test moves."""

from types import SimpleNamespace

import pytest

from slsi.scripts.commands import bars


@pytest.fixture
def play(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(bars, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def play(terminal, *steps):
        monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
        monkeypatch.setenv("TERM", "xterm")
        shown = bars.Bars()
        for seconds, done in steps:
            clock.now = 1000 + seconds
            shown("querying", done, 100)
        shown.close()

    return play


def test_a_pipe_gets_an_early_line_and_then_one_a_minute(play, capsys):
    play(False, (0, 0), (5, 5), (10, 10), (40, 40), (70, 70), (90, 90), (100, 100))
    assert capsys.readouterr().err.splitlines() == [
        "querying: 10 of 100, about 0:01:30 left",
        "querying: 70 of 100, about 0:00:30 left",
    ]


def test_batches_that_end_together_do_not_shorten_the_time_left(play, capsys):
    play(True, (0, 0), (59.9, 10), (60, 20))
    assert "about 0:04:00 left" in capsys.readouterr().err


def test_a_slow_start_does_not_lengthen_the_time_left(play, capsys):
    play(False, (0, 0), (60, 1), (70, 50))
    assert capsys.readouterr().err.splitlines() == ["querying: 50 of 100, about 0:00:10 left"]
