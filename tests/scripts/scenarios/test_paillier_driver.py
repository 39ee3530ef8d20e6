import numpy as np
import pytest
from sklearn.datasets import load_digits

from slsi.protocol.errors import InputError
from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import read_script

STEPS = """
[[steps]]
do = "query"
queries = 2
expect = { wrong_distances = 0, wrong_records = 0, same_traffic = true, fetched.at_least = 2 }
[[steps]]
do = "stop"
[[steps]]
do = "query"
expect.error = "down"
[[steps]]
do = "restart"
[[steps]]
do = "attack"
expect = { recovered = true, probes = 6 }
"""


def run(folder, text, **data):
    path = folder / "mine.toml"
    path.write_text(f'protocol = "paillier"\n{text}')
    return run_script(read_script(str(path)), {"records": 30, **data})[0]


def test_a_scenario_on_a_file_over_a_shaped_link(tmp_path):
    np.save(tmp_path / "digits.npy", load_digits().data[:50])
    parties = 'key_bits = 256, insecure = true, columns = 5, servers = ["published"]'
    text = f'links.client-server = "lan"\nparameters.bits = 128\nparties = {{ {parties} }}\n{STEPS}'
    result = run(tmp_path, text, file="digits.npy")
    assert [check for check in result["checks"] if not check["ok"]] == []
    assert len(result["checks"]) == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parties.key_bits = 1024", "parties: .*too short"),
        ("parties.key_bits = 2049", "parties: .*even number"),
        ("parties.most_matches = 0", "parties: most_matches"),
        ("parties.most_match = 3", "did you mean 'most_matches'"),
        ("parties = { key_bits = 128, insecure = true }", "parties: .*overflow"),
        ('parameters.family = "simhash"', "takes the family universal"),
        ('[[steps]]\ndo = "stop"\nserver = "published"', "step 1: .*not among parties.servers"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, f'{text}\n[[steps]]\ndo = "stop"')
