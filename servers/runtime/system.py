"""What a server needs of its operating system. Clients import this too, and must not fail by it."""

from slsi.protocol.errors import InputError


def need_posix() -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise InputError(
            "slsi's servers need POSIX locks and signals, which this system lacks; run this "
            "command on Linux or macOS, or in WSL. enroll, query, delete, inspect, hash and plan "
            "run here"
        ) from None


def lock(descriptor: int, *, shared: bool = False, wait: bool = False) -> bool:
    """Whether the lock was got. It lasts until the descriptor closes, or its process ends."""
    need_posix()
    import fcntl

    kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    try:
        fcntl.flock(descriptor, kind if wait else kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
