"""Long tables: a row per cell."""

import pandas as pd

from glmmort.data.layout import arrange


def read_table(path):
    """Read a CSV table with a row per cell."""
    frame = pd.read_csv(path).rename(columns=str.lower)
    return arrange(frame if "width" in frame else frame.assign(width=1.0))
