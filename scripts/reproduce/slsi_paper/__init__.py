"""The figures of the SLSI paper (Riazi et al. 2016)."""
