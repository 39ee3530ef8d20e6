"""The step `join`. The built-in scenario runs with the others, in test_built_in.py."""

import pytest

from slsi import InputError
from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import read_script


@pytest.mark.parametrize(
    ("family", "steps", "message"),
    [
        ("cosine", ["join"], 'needs the family "fellegi-sunter"'),
        ("fellegi-sunter", ["join", "join"], "step 2: each client joins once"),
        ("fellegi-sunter", ["enroll-file", "join"], "no other step enrols before it"),
        ("fellegi-sunter", ["join", "link"], "the records have group ids"),
    ],
)
def test_a_join_that_would_mix_up_ids_is_refused(tmp_path, family, steps, message):
    path = tmp_path / "own.toml"
    path.write_text(
        'data = { bundled = "people", records = 20 }\n'
        f'parameters = {{ tables = true, family = "{family}", threshold = 0.8 }}\n'
        + "".join(f'[[steps]]\ndo = "{step}"\n' for step in steps)
    )
    with pytest.raises(InputError, match=message):
        run_script(read_script(str(path)), {})
