"""Encrypted Hamming search between a client and a server (Boufounos and Rane 2011, IV-C)."""
