"""What a cluster with workers refuses before it calls any scheduler."""

import json

import pytest

from slsi.protocol import Parameters
from slsi.protocol.errors import InputError, UnavailableError
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.serve import serving
from slsi.servers.workers import ends, schedulers

LOCAL = "tcp://127.0.0.1:1", "tcp://127.0.0.1:2"


@pytest.fixture(autouse=True)
def no_calls(monkeypatch):
    def connect(address):
        raise UnavailableError("no scheduler answers")

    monkeypatch.setattr(schedulers, "connect", connect)


@pytest.mark.parametrize(
    ("workers", "options", "settings", "cause"),
    [
        ((LOCAL[0], "127.0.0.1:1"), {}, {}, "same Dask scheduler"),
        (LOCAL, {}, {"scheduler": LOCAL[1]}, "same Dask scheduler"),
        ((LOCAL[0], "tcp://dask.invalid:8786"), {}, {}, "in the clear"),
        (("127.0.0.1.invalid:8786", LOCAL[1]), {}, {}, "in the clear"),
        ((LOCAL[0], "127.0.0.1"), {}, {}, "HOST:PORT"),
        (LOCAL[:1], {}, {}, "two Dask schedulers"),
        (LOCAL, {"sealed": True}, {}, "does neither"),
        (LOCAL, {}, {"record_view": True}, "recorded view"),
    ],
)
def test_init_refuses_and_makes_nothing(tmp_path, workers, options, settings, cause):
    parameters = Parameters.choose(dim=8, **options)
    with pytest.raises(InputError, match=cause):
        init_cluster(tmp_path / "c", parameters, workers=workers, **settings)
    assert not (tmp_path / "c").exists()


def test_each_server_gets_its_own_scheduler(tmp_path):
    workers = "tls://one.invalid:8786", "[::1]:8786"
    init_cluster(tmp_path, Parameters.choose(dim=8), workers=workers)
    stored = [ServerFolder(tmp_path / role).settings().workers for role in ("index", "helper")]
    assert tuple(stored) == workers


def test_without_workers_the_settings_do_not_name_them(home):
    assert "workers" not in json.loads((home / "index" / "server.json").read_text())


def test_a_server_refuses_a_clear_scheduler_that_was_written_into_its_settings(home):
    folder = ServerFolder(home / "helper")
    folder.change_settings(workers="tcp://dask.invalid:8786")
    with pytest.raises(InputError, match="in the clear"), serving(folder):
        pass


def test_a_task_that_dask_runs_again_is_refused():
    class Session:
        setup = 0, 0

        def work(self, share):
            return share + 1

    ends._End("pair", "the peer")
    try:
        ends.start("pair", lambda link: Session())
        assert ends.work("pair", 1, (1,))[0] == 2
        with pytest.raises(UnavailableError):
            ends.work("pair", 1, (1,))
    finally:
        ends.drop("pair")


def test_a_failed_task_shows_dask_nothing_of_its_arguments():
    assert ends.Task(lambda: int("a share"))() == ("ValueError", None)
