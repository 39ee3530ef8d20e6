"""What one request may ask for. Clients cut their work to fit, and servers refuse the rest."""

MESSAGE_BYTES = 32 << 20
"""A reply. Results are the largest: `RESULTS` ids of `ID_BYTES` each fit."""
REQUEST_BYTES = 4 << 20
ROWS = 2048
"""Records or ids in one request. Two-party families take at most their `batch_size`."""
ID_BYTES = 256
RESULTS = 100_000
"""Queries times `top`, in one request."""
TICKET_BYTES = 16
