"""The addresses behind a server's HOST:PORT. gRPC alone is content if any one of them binds."""

import errno
import socket

_LOCALHOST = ["127.0.0.1", "::1"]  # gRPC's clients try both, whatever the hosts file says
_NOT_HERE = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT)


def own_addresses(address: str) -> list[str]:
    """Those that this host has, as numbers. Raises `OSError` if any is taken, or there is none."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal()) or host.startswith("unix"):
        return [address]
    found = [
        f"[{number}]:{port}" if ":" in number else f"{number}:{port}"
        for number in _resolve(host.strip("[]"))
        if _is_here(number, int(port))
    ]
    if not found and host == "[::]":  # without IPv6, gRPC takes it for every IPv4 address
        return own_addresses(f"0.0.0.0:{port}")
    if not found:
        raise OSError(errno.EADDRNOTAVAIL, f"{host} is not this host")
    return found


def _resolve(host: str) -> list[str]:
    if host.lower() == "localhost":
        return _LOCALHOST
    entries = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(entry[4][0]) for entry in entries))


def _is_here(number: str, port: int) -> bool:
    family = socket.AF_INET6 if ":" in number else socket.AF_INET
    both = number == "::" and socket.has_dualstack_ipv6()
    try:
        socket.create_server((number, port), family=family, dualstack_ipv6=both).close()
    except OSError as error:
        if error.errno in _NOT_HERE:
            return False
        raise
    return True
