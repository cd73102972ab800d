"""The names of units, for tables and pictures. "" stands for one that nobody named."""

# A line along a sweep of frequencies has a delay for its frequency.
DELAY = "s"
_PERIODS = {"Hz": "s", "kHz": "ms", "MHz": "µs", "GHz": "ns", DELAY: "Hz"}


def per_axis(unit: str, count: int) -> list[str]:
    """From one unit for all axes, or one for each joined by ", "."""
    parts = unit.split(", ")
    return parts if len(parts) == count else [unit] * count


def period(unit: str) -> str:
    """The unit of position that frequencies in this one count cycles in."""
    unit = unit.split(" from ")[0]
    return unit.removeprefix("cycles per ") if unit.startswith("cycles per ") else _PERIODS.get(unit, "")
