"""Lines that are tied to a fundamental."""
