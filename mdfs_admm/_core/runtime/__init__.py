"""The machine under the solver: compilation, BLAS threads, the clock and memory. Knows no signal."""
