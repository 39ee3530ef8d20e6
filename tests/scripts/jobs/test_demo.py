import json

import pytest

from support.clusters import is_running, slsi_json


def test_the_demo_finds_the_neighbours_and_the_servers_see_noise(tmp_path):
    result = slsi_json("demo", "--out", tmp_path / "out", cwd=tmp_path)
    assert result["recall"] > 0.95
    assert len(set(result["pids"])) == 2 and not any(map(is_running, result["pids"]))
    shares = [seen["like_record"] for seen in result["seen"] if seen["like_record"] is not None]
    assert shares == pytest.approx([0.5, 0.5], abs=0.003)  # 1.6 million bits: seven standard errors
    leaks = {attack["name"]: attack["leaks"] for attack in result["audit"]["attacks"]}
    assert leaks["hill climbing"] and leaks["collusion"]
    assert (tmp_path / "out" / "report.html").is_file()
    assert json.loads((tmp_path / "out" / "demo.json").read_text()) == result
