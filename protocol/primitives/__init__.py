"""What the protocols are built from: AES, array types, compiled kernels and fixed hashes."""
