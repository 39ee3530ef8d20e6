"""Oblivious transfer, from the base OTs up. Secure against honest but curious parties."""
