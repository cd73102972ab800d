"""`reconstruct`: the signal as a Gaussian process whose spectrum, within the prior, is fitted to the record."""
