import numpy as np
import pytest

from slsi.protocol import InputError
from slsi.scripts.scenarios.authentication.rates import rate
from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import read_script


def run(tmp_path, text):
    (tmp_path / "mine.toml").write_text(f'protocol = "authentication"\n{text}')
    return run_script(read_script(str(tmp_path / "mine.toml")), {})[0]


def test_intervals_are_clopper_pearson():
    assert rate("r", [False] * 20) == pytest.approx(
        {"r": 0, "r_low": 0, "r_high": 1 - 0.025 ** (1 / 20)}
    )
    assert rate("r", np.arange(10) < 3) == pytest.approx(
        {"r": 0.3, "r_low": 0.06674, "r_high": 0.65245}, abs=1e-5
    )
    assert rate("r", []) == {"r": None, "r_low": None, "r_high": None}


def test_the_published_protocol_falls_to_an_eavesdropper_between_processes(tmp_path):
    result = run(
        tmp_path,
        """
        data = { bundled = "clusters", records = 40 }
        parameters = { radius = 2.5, bits = 1024 }
        parties = { published = true, processes = 2 }
        links.user-server = "lan"
        steps = [
            { do = "enroll" },
            { do = "enroll", expect.error = "enrolled already" },
            { do = "eavesdrop", noise = 0.1, expect = { linked = 1, gain.at_least = 0.5 } },
            { do = "stop" },
            { do = "replay", expect.error = "authentication server is down" },
            { do = "restart" },
            { do = "identify", expect = { false_reject = 0, alone = 0 } },
            { do = "authenticate", device = "previous", expect.error = "not enrolled twice" },
            { do = "revoke", part = [0, 0.5], expect.revoked = 20 },
            { do = "replay", expect.accepted = 0.5 },
            { do = "enroll", part = [0, 0.5] },
            { do = "replay", expect.accepted = 1 },
        ]
        """,
    )
    assert [check for check in result["checks"] if not check["ok"]] == []
    assert len(result["steps"]) == 12
    assert len(set(result["pids"].values())) == 4 and "eavesdropper" in result["pids"]


@pytest.mark.parametrize(
    ("text", "step", "message"),
    [
        ("", 'do = "replay"', 'step 1: .* put do = "eavesdrop" first'),
        ("", 'do = "impersonate"', 'put do = "steal" first'),
        ("data.records = 2", 'do = "eavesdrop"', "3 enrolled users or more, not 2"),
        ("data.records = 2", 'do = "authenticate", part = [0, 0.5], device = "other"', "two users"),
        ("", 'do = "authenticate", noise = -1', "noise"),
        ('parties.server = "honest"', 'do = "enroll"', "parties: server"),
        ('parameters.family = "simhash"', 'do = "enroll"', "family universal"),
        ("parameters = { radius = 0, step = 1 }", 'do = "enroll"', "radius above 0"),
        ('data.file = "same.npy"', 'do = "enroll"', "do not differ"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(text, step, message, tmp_path):
    np.save(tmp_path / "same.npy", np.ones((5, 4)))
    with pytest.raises(InputError, match=message):
        run(tmp_path, f"{text}\nsteps = [{{ {step} }}]")
