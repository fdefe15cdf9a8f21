"""Sizes past which work is refused before it starts. Each lies well above real use."""

from __future__ import annotations

import numbers
import os

FILE_BYTES = 2**30
UNPACKED_BYTES = 2 * 2**30
CELLS = 20_000_000
COEFFICIENTS = 1_000_000
LEVELS = 10_000
STEPS = 1_000
PATHS = 10_000_000
YEARS = (1, 3000)
MAX_AGE = 150
#: No human population has had a central death rate near this, at any age.
ABSURD_RATE = 100.0


def check_count(name: str, value: object, most: int, least: int = 1) -> int:
    """Return ``value`` as an int, if it is a whole number within its limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must lie between {least} and {most:,}, not {int(value):,}.")
    return int(value)


def check_memory(what: str, n_floats: float, remedy: str) -> None:
    """Refuse an array of ``n_floats`` that would take more than half of this machine's memory."""
    needed = 8 * n_floats
    allowed = _memory_bytes() / 2
    if needed > allowed:
        raise MemoryError(
            f"{what} would take {needed / 1e9:,.1f} GB, and the limit here is {allowed / 1e9:,.1f} GB "
            f"(half of the memory). {remedy}"
        )


def _memory_bytes() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return 16 * 2**30
