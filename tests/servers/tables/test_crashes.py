"""A crash or a broken link at any step leaves the old file or the new, and nothing else."""

from contextlib import suppress

import pytest

from slsi.clients import Client
from slsi.proto.wire.files import Shape
from slsi.protocol.errors import SlsiError, UnavailableError
from slsi.protocol.tables.slots import Layout
from slsi.servers.operating.cluster import Cluster
from slsi.servers.tables.steps import Step
from slsi.servers.tables.store import SlotStore
from support.operators import running
from support.stored_tables import (
    PARAMETERS,
    at_each_step,
    await_settled,
    brisk,  # noqa: F401
    counts,
    crash_image,
    enroll,
    make,
    on_disk,
    served,
)

ORDER = list(Step)
REPLACING = [step for step in Step if step is not Step.DELETED]
DELETING = ORDER[ORDER.index(Step.DELETED) :]


def delete(home):
    with Client(home) as client:
        client.delete_all()


def after(step):
    """The files that a replacement leaves if it gets no further."""
    return {"other", "old" if ORDER.index(step) < ORDER.index(Step.COMMITTED) else "new"}


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    """The cluster's folder after each step of a replacement, and then of a deletion."""
    folder, taken = tmp_path_factory.mktemp("images"), {}
    with running(home := make(folder / "cluster")):
        enroll(home / "other", "other")
        enroll(home, "old")
        for name, change in (
            ("replace", lambda: enroll(home, "new")),
            ("delete", lambda: delete(home)),
        ):

            def take(step, name=name):
                taken[name, step] = crash_image(home, folder / f"{name} {step}")

            with at_each_step(take):
                change()
    return taken


def test_the_steps_come_in_their_order(images):
    wanted = [("replace", step) for step in REPLACING] + [("delete", step) for step in DELETING]
    assert list(images) == wanted


@pytest.mark.parametrize(
    ("change", "step", "wanted"),
    [("replace", step, after(step)) for step in REPLACING]
    + [("delete", step, {"other"}) for step in DELETING],
)
def test_a_crash_of_both_servers(images, change, step, wanted):
    with running(home := images[change, step]):
        assert served(home) == wanted
        assert counts(home) == {}
        assert [file.suffix for file in on_disk(home)] == [".slots"] * len(wanted)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with running(home := make(tmp_path_factory.mktemp("links") / "cluster")) as services:
        enroll(home / "other", "other")
        yield home, services["helper"]._store


def failing_once_at(step):
    waiting = [step]

    def fail(reached):
        if reached in waiting:
            waiting.clear()
            raise ConnectionResetError

    return at_each_step(fail)


@pytest.mark.parametrize("step", REPLACING)
def test_one_server_breaks_off_and_the_other_goes_on(shared, step):
    home, store = shared
    enroll(home, "old")
    with failing_once_at(step), suppress(SlsiError):
        enroll(home, "new", retry_seconds=0)
    await_settled(home)
    assert served(home) == after(step) and counts(home) == {}
    store.expire(0)
    assert [file.suffix for file in on_disk(home)] == [".slots"] * 2


def test_a_cut_upload_goes_when_it_stalls_or_its_owner_begins_another(shared):
    home, store = shared
    enroll(home, "old")
    for drop in (lambda: store.expire(0), lambda: enroll(home, "old")):
        with failing_once_at(Step.RESERVED), pytest.raises(SlsiError):
            enroll(home, "new", retry_seconds=0)
        store.expire(300)
        assert sorted(file.suffix for file in on_disk(home)) == [".part", ".slots", ".slots"]
        assert served(home) == {"old", "other"}
        drop()
        assert len(on_disk(home)) == 2


def test_an_upload_that_the_helper_lost_begins_again_under_another_name(shared):
    home, store = shared
    names = []

    def lose_the_first(step):
        if step is Step.RECEIVED:
            names.extend(file.stem for file in on_disk(home) if file.suffix == ".part")
            if len(names) == 1:
                store.expire(0)

    with at_each_step(lose_the_first):
        enroll(home, "new")
    assert len(set(names)) == 2 and served(home) == {"new", "other"}
    assert Cluster(home).compact().blocks == len(on_disk(home)) == 2


def test_a_late_order_on_a_broken_connection_keeps_nothing(tmp_path):
    store, shape = (
        SlotStore(tmp_path, "key", PARAMETERS.family),
        Shape(bytes(16), 1, 1, 1, Layout(8, False, 8)),
    )
    store.begin("owner", shape)
    store.put("owner", shape.name, 0, bytes(shape.size))
    broken, new = object(), object()
    store.kept(broken)
    with at_each_step(lambda _: store.kept(new)), pytest.raises(UnavailableError, match="reconn"):
        store.keep("owner", shape, broken)
    assert store.kept() == []
    store.keep("owner", shape, new)
    assert len(store.kept()) == 1
