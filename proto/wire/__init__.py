"""How bytes travel: the codec, channels with TLS, the two-party stream, and what they cost."""
