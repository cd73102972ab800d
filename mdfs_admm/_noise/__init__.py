"""Given a residual: its floor, weights and outliers, and what gain is significant. Knows no lines."""
