"""Pairs of age x year tables."""

import pandas as pd

from glmmort.data.layout import arrange


def read_matrices(deaths, exposure):
    """Read two age x year CSV tables."""
    stacked = {
        name: pd.read_csv(path, index_col=0).stack() for name, path in (("deaths", deaths), ("exposure", exposure))
    }
    return arrange(pd.DataFrame(stacked).rename_axis(["age", "year"]).reset_index().assign(width=1.0))
