"""No folder is a pile, imports form no circle, and quick starts load nothing heavy."""

import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

from slsi.protocol import Parameters
from slsi.protocol.engines.party import Role
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import server_folders

ROOT = Path(__file__).parents[1]
MOST_FILES = 15
HEAVY = {"numpy", "numba", "grpc"}


@pytest.mark.parametrize("top", ["protocol", "proto", "servers", "clients", "scripts"])
def test_no_folder_is_a_pile(top):
    files = [file for file in (ROOT / top).rglob("*.py") if file.name != "__init__.py"]
    counts = Counter(str(file.parent.relative_to(ROOT)) for file in files)
    assert counts
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_no_import_goes_in_a_circle():
    """import-linter compares siblings, and so misses a circle through a room's __init__.py."""
    graph = grimp.build_graph("slsi", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert "slsi.clients.client" in TopologicalSorter(imports).static_order()


def loaded_by(code, *arguments):
    """The modules in a new process when this code ends."""
    report = "import atexit, sys; atexit.register(lambda: print('\\n', *sys.modules))\n"
    command = [sys.executable, "-c", report + code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_importing_slsi_loads_nothing_heavy():
    loaded = loaded_by("import slsi")
    assert "slsi" in loaded and not loaded & HEAVY


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from slsi.scripts.commands.main import main; main()", "--help")
    assert "typer" in loaded and not loaded & HEAVY


def test_the_helper_server_loads_no_search_code(tmp_path):
    init_cluster(tmp_path, Parameters.choose(dim=16))
    code = (
        "from pathlib import Path\n"
        "from slsi.servers.serve import ServerFolder, serving\n"
        "with serving(ServerFolder(Path(sys.argv[1]))): pass"
    )
    loaded = loaded_by(code, server_folders(tmp_path)[Role.HELPER].path)
    assert "slsi.servers.helper.service" in loaded and not loaded & {"faiss", "sklearn"}
