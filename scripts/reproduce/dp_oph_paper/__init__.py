"""The figures of the DP-OPH paper."""
