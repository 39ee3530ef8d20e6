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
TERMS_BYTES = 16 << 10
"""The parameters that come with a request, as JSON."""
CALLS = 256
"""Calls in progress at one server, whoever made them."""
PLACES = 192
"""Of those, the clients'. The rest are for the other server, the operator, and refusals."""
TURNS = 32
"""Of the clients' calls, those whose request has been read. The others wait."""
CHANNEL_CALLS = 32
"""Calls in progress on one connection. Further ones wait at the client."""
UNREAD_BYTES = 1 << 20
"""What a caller may send ahead of the server's reading, in each call."""
UNREAD_REPLY_BYTES = 2 << 20
"""The same for a server, ahead of its caller's reading."""
STALL_SECONDS = 60.0
"""To send a request or take a reply, while another client waits and has no turn at all."""
LAST_TURN_STALLS = 10
"""A client's only turn may take this many times as long: enough for 4 MiB at 0.06 Mbit/s."""
PULSES = 64
"""Clients' connections that a server sends signs of life on. They do not count as calls."""
CONNECTIONS = 16
"""Between the two servers."""
REQUESTS_PER_SECOND = 2000.0
"""Of one client at one server, unless that server's settings say otherwise."""
BURST_SECONDS = 5
"""A client that has been quiet may spend this many seconds' requests at once."""
PLAN_BYTES = 16 << 10
"""The plan of a file in sealed tables, as JSON. It is padded to this."""
SEALED_PLAN_BYTES = PLAN_BYTES + 256
"""The same with the file's secret, encrypted."""
FILES = 1024
"""Owners with a file in sealed tables."""
FILE_BYTES = 1 << 40
"""One file's slots at the helper."""
PART_BYTES = 1 << 20
"""Of padded slots, in one request."""
FILE_NAME_BYTES = 16
UPLOAD_LOST = "the helper does not hold this upload"
"""A client that is told so begins its upload again."""
