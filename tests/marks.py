"""Marks that several test files share."""

import contextlib

import pytest

TOO_MANY = "the optimum has .* can determine at most"
# For a test of the optimum itself, on data that no few lines explain.
not_sparse = pytest.mark.filterwarnings(f"ignore:.*{TOO_MANY}")

# The warnings of `estimate` about a record, as opposed to those about its own answer.
OUTLIERS, LATE = r"\d+ of \d+ samples lie far from the fit", "the signal starts late"


def expecting(message):
    """A context that must give this warning, or with None gives none."""
    return contextlib.nullcontext() if message is None else pytest.warns(UserWarning, match=message)


def allowing(*messages):
    """For a test whose records may give these warnings or not, by chance. Any other is still an error."""
    return pytest.mark.filterwarnings(*(f"ignore:{message}" for message in messages))
