"""Lines from the subspace of a whole signal: MD-MUSIC, shift invariance, the Vandermonde decomposition."""
