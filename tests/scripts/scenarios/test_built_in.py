import pytest

from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import built_in, read_script
from support.clusters import is_running


@pytest.mark.parametrize("name", built_in())
def test_a_built_in_scenario_passes_small(name, tmp_path):
    result, _ = run_script(read_script(name), {"records": 60}, out=tmp_path)
    assert [check for check in result["checks"] if not check["ok"]] == []
    assert result["ok"] and result["checks"] and result["timeline"]
    assert result["pids"] and not any(map(is_running, result["pids"].values()))
    assert bool(result["files"]) >= ("clustering" in name)
