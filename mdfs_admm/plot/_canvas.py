"""Axes, panels and legends. matplotlib is imported on use, so that the package imports without it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

# From Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
FOUND, PRIOR, OUTSIDE, SPECTRUM = "#D55E00", "#009E73", "#CC79A7", "#0072B2"
DECAY, WIDTH, BASELINE, OUTLIER = "#E69F00", "#CC79A7", "#56B4E9", "#000000"

_COLUMNS = 3
# The share of its cell that a panel leaves for the labels of its neighbours.
_GAP = 0.24
# The height of the ticks and the axis's label, in the legend's font sizes.
_BELOW_LABEL = 4.2


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            'plots need matplotlib: run pip install ".[plot]" in the checkout, or pip install matplotlib'
        ) from error


def _inches(count: int) -> tuple[float, float]:
    return (6.8, 4.6) if count <= 1 else (12.0, 1.1 + 3.4 * math.ceil(count / _COLUMNS))


def stacked_size(rows: int) -> tuple[float, float]:
    return 6.8, max(4.6, 0.8 + 2.2 * rows)


def _panels_of(ax: Axes) -> list:
    return [child for child in ax.child_axes if child.get_label() == "panel"]


def figure_size(ax: Axes) -> tuple[float, float]:
    """The size that suits a figure which holds only these axes."""
    rows = sum(child.get_label() == "row" for child in ax.child_axes)
    return stacked_size(rows) if rows else _inches(len(_panels_of(ax)))


def axes(ax: Axes | None, count: int = 1) -> Axes:
    """The user's axes, or new ones with room for `count` panels."""
    require_matplotlib()
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(figsize=_inches(count), layout="constrained").add_subplot()


def panels(ax: Axes, count: int) -> list[Axes]:
    """The axes themselves, or `count` insets that share their place."""
    if count == 1:
        return [ax]
    ax.set_axis_off()
    rows = math.ceil(count / _COLUMNS)
    width, height = 1 / (_COLUMNS - _GAP), 1 / (rows - _GAP)
    corners = [(at % _COLUMNS * width, (rows - 1 - at // _COLUMNS) * height) for at in range(count)]
    return [ax.inset_axes((*corner, (1 - _GAP) * width, (1 - _GAP) * height), label="panel") for corner in corners]


def stacked(ax: Axes, count: int) -> list[Axes]:
    """The axes themselves, or `count` insets one above the other."""
    if count == 1:
        return [ax]
    ax.set_axis_off()
    height = 1 / (count - _GAP / 2)
    return [ax.inset_axes((0, at * height, 1, (1 - _GAP / 2) * height), label="row") for at in reversed(range(count))]


def side_by_side(ax: Axes) -> list[Axes]:
    """Two insets that share the place of the axes, each with room for a colour bar."""
    ax.set_axis_off()
    return [ax.inset_axes((left, 0, 0.41, 1), label="panel") for left in (0, 0.57)]


def one_beside_two(ax: Axes) -> list[Axes]:
    """Insets that share the place of the axes: one on the left, and a large one over a small one on the right."""
    ax.set_axis_off()
    places = (0, 0, 0.45, 1), (0.54, 0.34, 0.46, 0.66), (0.54, 0, 0.46, 0.28)
    return [ax.inset_axes(place, label="panel") for place in places]


def colour_bar(ax: Axes, image: ScalarMappable, label: str) -> None:
    scale = 1 / _COLUMNS if _panels_of(ax) else 1.0
    ax.figure.colorbar(image, cax=ax.inset_axes((1 + 0.03 * scale, 0, 0.035 * scale, 1)), label=label)


def legend(ax: Axes) -> None:
    """One row below the axes, where it hides no line and leaves the title to the user."""
    entries: dict[str, Any] = {}
    for panel in _panels_of(ax) or [ax]:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        box = ax.legend(
            list(entries.values()),
            list(entries),
            loc="upper center",
            bbox_to_anchor=(0.5, 0.0),
            borderaxespad=_BELOW_LABEL,
            ncols=len(entries),
            frameon=False,
            fontsize="small",
            columnspacing=1.0,
            handletextpad=0.6,
            handlelength=1.4,
        )
        for line in box.get_lines():
            line.set_markersize(max(line.get_markersize(), 4.5))
