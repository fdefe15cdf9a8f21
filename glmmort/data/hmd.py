"""Files of the Human Mortality Database."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from glmmort.data.layout import arrange
from glmmort.data.selection import select
from glmmort.errors import DataError


def read_hmd(folder, code, sex=None, ages=None, years=None):
    """Read deaths and exposures of the Human Mortality Database."""
    parts = []
    for one in [code] if isinstance(code, str) else code:
        deaths = _read(Path(folder) / f"{one}.Deaths_1x1.txt", "deaths")
        exposure = _read(Path(folder) / f"{one}.Exposures_1x1.txt", "exposure")
        parts.append(deaths.merge(exposure).assign(population=one))
    frame = pd.concat(parts)
    frame["width"] = np.where(frame["age"] == 110, np.inf, 1.0)
    return select(arrange(frame), sex=sex or ["female", "male"], ages=ages, years=years)


def _read(path, name):
    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    skip = 0 if path.read_text().lstrip().startswith("Year") else 2
    frame = pd.read_csv(path, sep=r"\s+", skiprows=skip, na_values=".", dtype={"Age": str})
    frame = frame.rename(columns=str.lower)
    frame["age"] = frame["age"].str.rstrip("+").astype(int)
    return frame.melt(["year", "age"], var_name="sex", value_name=name)
