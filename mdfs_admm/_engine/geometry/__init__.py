"""Where the samples lie: a grid, any points, the rows of an operator, or the bins of a zoom."""
