"""The choices of `estimate`: which lines there are, and how they are listed."""
