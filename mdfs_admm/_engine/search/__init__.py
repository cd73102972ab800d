"""Which lines there are: the score, the moves, the loop and its starts."""
