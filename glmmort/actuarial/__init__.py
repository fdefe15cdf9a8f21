"""Life tables, annuities and risk measures, from labelled death rates."""
