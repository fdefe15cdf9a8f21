"""A calibrated combination of forecasts."""

from glmmort.studies.ensemble.model import Ensemble

__all__ = ["Ensemble"]
