"""Backups under a passphrase."""

import getpass
import hashlib
import shutil
import sys
import tracemalloc
from types import SimpleNamespace

import pytest

from slsi.protocol import InputError, Parameters
from slsi.scripts.commands.cluster.passphrases import ask_passphrase
from slsi.servers.operating import backup, encryption
from slsi.servers.operating.backup import back_up
from slsi.servers.operating.encryption import decrypted, encrypting
from slsi.servers.operating.provision import init_cluster
from slsi.servers.operating.restore import restore
from support.operators import ITSELF, contents, enroll, query, run, running, secrets_of

cobblestone = pytest.importorskip("cryptography.cobblestone")
WORDS = "caf\u00e9 otter lantern gravel"


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(encryption, "_COST", 16)


def test_a_sealed_cluster_comes_back_and_no_secret_reaches_the_backups_disk(
    quick, tmp_path, monkeypatch
):
    home, safe, words = tmp_path / "cluster", tmp_path / "safe", tmp_path / "words"
    init_cluster(home, Parameters.choose(dim=16, sealed=True, threshold=0.99))
    with running(home):
        enroll(home)
    secrets, seen, write = (
        [*secrets_of(home / "index"), *secrets_of(home / "helper")],
        [],
        backup._write,
    )
    monkeypatch.setattr(
        backup, "_write", lambda *given: seen.extend(contents(safe).values()) or write(*given)
    )
    words.write_text(WORDS + "\r\n", encoding="utf-8")
    run("cluster", "backup", home, "--out", safe, "--passphrase-file", words)
    files = contents(safe)
    assert {file.name for file in files} == {"index-backup.zip.enc", "helper-backup.zip.enc"}
    assert not any(secret in data for secret in secrets for data in [*seen, *files.values()])
    assert not list(home.glob("*/.backup-*"))
    shutil.rmtree(home)
    with pytest.raises(InputError, match=r"no terminal.*--passphrase-file"):
        run("cluster", "restore", home, *files)
    words.write_text(WORDS.replace("\u00e9", "e\u0301"), encoding="utf-8")
    run("cluster", "restore", home, *files, "--passphrase-file", words)
    with running(home):
        assert query(home) == ITSELF


def test_a_wrong_passphrase_or_a_damaged_file_restores_nothing(quick, home, tmp_path):
    (file,) = back_up(home / "helper", tmp_path / "safe", WORDS)
    whole = file.read_bytes()

    def flipped(at):
        return whole[:at] + bytes([whole[at] ^ 2]) + whole[at + 1 :]

    for data, words, cause in [
        (whole, None, "is encrypted"),
        (whole, "other", "passphrase does not open"),
        (flipped(22), WORDS, "version 3"),
        (flipped(30), WORDS, "passphrase does not open"),
        (flipped(2000), WORDS, "damaged"),
        *((whole[:size], WORDS, "damaged") for size in (10, 30, 39, 60, 95, len(whole) - 1)),
        (whole + b"\0", WORDS, "damaged"),
    ]:
        file.write_bytes(data)
        with pytest.raises(InputError, match=cause):
            restore(tmp_path / "new", [file], passphrase=words)
        assert not (tmp_path / "new").exists()


def test_a_passphrase_refuses_a_plain_backup_before_anything_is_restored(quick, home, tmp_path):
    (encrypted,) = back_up(home / "index", tmp_path / "safe", WORDS)
    (plain,) = back_up(home / "helper", tmp_path / "safe")
    before = contents(home)
    for files in ([plain], [encrypted, plain]):
        with pytest.raises(InputError, match=r"helper-backup\.zip is not encrypted"):
            restore(home, files, replace=True, passphrase=WORDS)
    assert contents(home) == before


def test_an_unfit_passphrase_makes_no_backup_and_is_not_echoed(home, tmp_path):
    file, command = tmp_path / "words", ("cluster", "backup", home, "--out", tmp_path / "safe")
    for data, cause in [(b"\n", "empty"), (b"a\nb", "one line"), (b"\xff", "UTF-8")]:
        file.write_bytes(data)
        with pytest.raises(InputError, match=cause):
            run(*command, "--passphrase-file", file)
    with pytest.raises(InputError, match="passphrase file") as caught:
        run(*command, "--passphrase-file", tmp_path / "otter")
    assert "otter" not in str(caught.value)
    with pytest.raises(InputError, match="no terminal"):
        run(*command, "--encrypt")
    assert not (tmp_path / "safe").exists()


def test_a_new_passphrase_is_typed_twice(monkeypatch):
    typed = iter(["a", "a", "a", "b"])
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True))
    monkeypatch.setattr(getpass, "getpass", lambda _: next(typed))
    assert ask_passphrase(twice=True) == "a"
    with pytest.raises(InputError, match="differ"):
        ask_passphrase(twice=True)


def test_a_file_made_by_the_manual_opens(tmp_path):
    salt = bytes(range(16))
    header = b"slsi encrypted backup\n\x01" + salt
    key = hashlib.scrypt(WORDS.encode(), salt=salt, n=2**17, r=8, p=1, dklen=32, maxmem=2**28)
    encryptor = cobblestone.Cobblestone256Encryptor(key, header)
    (tmp_path / "file").write_bytes(header + encryptor.update(b"content") + encryptor.finalize())
    assert b"".join(decrypted(tmp_path / "file", WORDS)) == b"content"


def test_both_directions_stream(quick, tmp_path):
    tracemalloc.start()
    try:
        with (tmp_path / "file").open("wb") as file, encrypting(file, WORDS) as stream:
            for _ in range(32):
                stream.write(bytes(1 << 20))
        assert sum(map(len, decrypted(tmp_path / "file", WORDS))) == 32 << 20
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()
