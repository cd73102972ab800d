"""Marks that several test files share."""

import pytest

TOO_MANY = "the optimum has .* can determine at most"
# For a test of the optimum itself, on data that no few lines explain.
not_sparse = pytest.mark.filterwarnings(f"ignore:.*{TOO_MANY}")
