import importlib
import sys

import pytest
from numba.core import caching

from slsi.protocol.primitives import kernel_cache, lanes

HEAD = "from slsi.protocol.primitives.jit import inlined, kernel\n"
OUTER = f"""{HEAD}
from tiny import inner
from tiny.constants import STEP

@kernel
def outer(x):
    return inner.part(x) + STEP
"""
INNER = HEAD + "@{}\ndef part(x):\n    return x * {}\n"


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """Imports a small package afresh, as a new process would, after changing some of its files."""
    folder = tmp_path / "tiny"
    folder.mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(caching.config, "CACHE_DIR", "")

    def forget():
        kernel_cache._source.cache_clear()
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]

    def load(**files):
        for name, text in files.items():
            (folder / f"{name}.py").write_text(text)
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("tiny.outer").outer

    load(__init__="", outer=OUTER, inner=INNER.format("kernel", 2), constants="STEP = 1")
    load.folder = folder
    yield load
    forget()


def called(function):
    """Its value at 10, and whether it came from the disk."""
    return function(10), bool(function.stats.cache_hits)


@pytest.mark.parametrize("kind", ["kernel", "inlined"])
def test_an_edit_to_another_file_reaches_a_cached_kernel(tiny, kind):
    assert called(tiny(inner=INNER.format(kind, 2))) == (21, False)
    assert called(tiny()) == (21, True)
    assert called(tiny(inner=INNER.format(kind, 3))) == (31, False)
    assert called(tiny(constants="STEP = 5")) == (35, False)


def test_a_process_older_than_an_edit_does_not_spoil_the_cache(tiny):
    old = tiny()
    (tiny.folder / "inner.py").write_text(INNER.format("kernel", 3))
    assert old(10) == 21
    assert tiny()(10) == 31


def flipped(data):
    at = data.index(b"ELF" if b"ELF" in data else b"outer") + 100
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("suffix", "spoil"), [("nbi", lambda _: b""), ("nbc", lambda _: b""), ("nbc", flipped)]
)
def test_a_damaged_entry_is_rebuilt(tiny, suffix, spoil):
    tiny()(10)
    (file,) = tiny.folder.glob(f"__pycache__/outer.*.{suffix}")
    file.write_bytes(spoil(file.read_bytes()))
    assert called(tiny()) == (21, False)
    assert called(tiny()) == (21, True)


def test_kernels_run_where_nothing_can_be_written(tiny, monkeypatch):
    blocker = tiny.folder / "__pycache__"  # a file in a folder's place stops even root
    blocker.touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocker))
    assert called(tiny()) == (21, False)
    assert called(tiny()) == (21, False)


def test_kernels_run_when_the_disk_is_full(tiny, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert called(tiny()) == (21, False)


@pytest.mark.parametrize("moved", ["_impl", "_cache_file"])
def test_kernels_run_and_are_never_stale_if_numba_moves_a_private_part(tiny, monkeypatch, moved):
    class Newer(caching.FunctionCache):
        def __init__(self, function):
            super().__init__(function)
            delattr(self, moved)

    monkeypatch.setattr(caching, "FunctionCache", Newer)
    assert called(tiny()) == (21, False)
    assert called(tiny(constants="STEP = 5")) == (25, False)


def test_the_choice_of_aes_instructions_is_part_of_the_key(monkeypatch):
    def encrypting(blocks, keys):
        return lanes.encrypt(blocks, keys, 0)

    recipes = set()
    for at_once in (0, 1, 4):  # SLSI_OPENSSL_ONLY makes it 0
        monkeypatch.setattr(lanes, "_AT_ONCE", at_once)
        recipes.add(kernel_cache.recipe(encrypting))
    assert len(recipes) == 3
