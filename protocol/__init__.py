"""The mathematics and the cryptography. Nothing here opens a socket or a file."""
