"""The tables of the XOR SimHash paper."""
