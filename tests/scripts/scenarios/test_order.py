import pytest

from slsi.protocol import InputError
from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import built_in, read_script


class StartedError(Exception):
    pass


def run_until_start(name, monkeypatch):
    def start(_):
        raise StartedError

    script = read_script(name)
    monkeypatch.setattr(script.driver, "start", start)
    run_script(script, {})


@pytest.mark.parametrize(
    ("protocol", "steps", "message"),
    [
        ("slsi", ["cluster", "enroll"], "step 1: there is nothing to cluster"),
        ("slsi", ["enroll", "delete", "cluster"], "step 3: there is nothing to cluster"),
        ("slsi", ["query", 'attack", name = "triangulation'], "step 2: an attack needs 20"),
        ("star", ["enroll"], 'step 1: .*"share-key" first'),
        ("star", ["share-key", "enroll", "restart", "cluster"], 'step 4: .*"enroll" first'),
        ("authentication", ["authenticate"], "step 1: user 0 has never enrolled"),
        ("authentication", ["eavesdrop"], "step 1: user 0 has never enrolled"),
        ("authentication", ["enroll", 'authenticate", device = "previous'], "not enrolled twice"),
        ("authentication", ["enroll", "enroll"], "step 2: user 0 is enrolled already"),
        ("authentication", ["enroll", "revoke", "steal"], "step 3: .*3 enrolled users"),
    ],
)
def test_a_step_out_of_order_is_named_before_anything_starts(
    protocol, steps, message, tmp_path, monkeypatch
):
    tables = ", ".join(f'{{ do = "{step}" }}' for step in steps)
    data = 'data = { bundled = "clusters", records = 40 }'
    (tmp_path / "s.toml").write_text(f'protocol = "{protocol}"\n{data}\nsteps = [{tables}]')
    with pytest.raises(InputError, match=message):
        run_until_start(str(tmp_path / "s.toml"), monkeypatch)


@pytest.mark.parametrize("name", built_in())
def test_the_built_in_scenarios_are_in_order(name, monkeypatch):
    with pytest.raises(StartedError):
        run_until_start(name, monkeypatch)
