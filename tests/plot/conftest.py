import pytest


@pytest.fixture
def ax():
    """Axes that must also render without a warning."""
    figure = pytest.importorskip("matplotlib.figure").Figure(figsize=(10, 5), layout="constrained")
    yield figure.add_subplot()
    figure.draw_without_rendering()
