"""Real clusters and the real command, for tests."""

import json
import subprocess
import sys
import time

import numpy as np
import psutil

from slsi.proto.identity.profile import PROFILE_FILE, Profile, client_credentials
from slsi.proto.wire.transport import open_channel

SLSI = [sys.executable, "-m", "slsi.scripts"]


def slsi(*arguments, status=0, **options):
    done = subprocess.run([*SLSI, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def slsi_json(*arguments, **options):
    return json.loads(slsi(*arguments, "--json", **options).stdout)


def client_channel(profile_folder, server):
    """A raw channel to a server, with a client's certificate."""
    profile = Profile.read(profile_folder / PROFILE_FILE)
    credentials = client_credentials(profile_folder, profile, server)
    return open_channel(getattr(profile, server).address, server, credentials)


def at_cosine(rng, x, cosine):
    """For each row of x, a random unit vector at exactly this cosine to it."""
    x = x / np.linalg.norm(x, axis=1, keepdims=True)
    noise = rng.normal(size=x.shape)
    noise -= (noise * x).sum(axis=1, keepdims=True) * x
    noise /= np.linalg.norm(noise, axis=1, keepdims=True)
    return cosine * x + np.sqrt(1 - cosine**2) * noise


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition, seconds=60):
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, "the condition never held"
        time.sleep(0.05)
    return result
