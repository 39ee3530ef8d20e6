"""The process that `LocalPaillierServer` starts."""

from slsi.servers.paillier.server import attach
from slsi.servers.party import serve_party

if __name__ == "__main__":
    serve_party(attach)
