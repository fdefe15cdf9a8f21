"""A family, as the user names it, as the loop needs it, and as statsmodels reports it."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from statsmodels.genmod import families

from glmmort.errors import check_choice
from glmmort.irls.likelihood import Likelihood, StatsmodelsLikelihood

FamilyLike: TypeAlias = str | families.Family

_NAMED = {
    "poisson": Likelihood(),
    "quasipoisson": Likelihood(estimates_scale=True),
    "negative_binomial": Likelihood(estimates_theta=True),
}


def likelihood_of(family: FamilyLike) -> Likelihood:
    if not isinstance(family, families.Family):
        check_choice("family", family, _NAMED)
        return _NAMED[family]
    if isinstance(family, families.Binomial) or not isinstance(family.link, families.links.Log):
        raise ValueError(
            f"Deaths are modelled as exposure times a rate, which needs counts and a log link, not "
            f"{type(family).__name__} with {type(family.link).__name__}. Use family='poisson', or link=Log()."
        )
    if isinstance(family, families.Poisson):
        return Likelihood()
    if isinstance(family, families.NegativeBinomial):
        return Likelihood(theta=1 / family.alpha)
    return StatsmodelsLikelihood(estimates_scale=True, family=family)


def statsmodels_family(given: FamilyLike, theta: np.ndarray) -> families.Family:
    """The family at the estimated size of each cell, which differs only between a model's stages."""
    if isinstance(given, families.Family):
        return given
    if np.isinf(theta).all():
        return families.Poisson()
    alpha = np.maximum(1 / theta, 1e-10)
    family = families.NegativeBinomial(alpha=float(alpha[0]))
    if np.ptp(alpha) > 0:
        family.alpha = family.variance.alpha = alpha
    return family


def family_name(family: FamilyLike) -> str:
    names = {"poisson": "Poisson", "quasipoisson": "Quasi-Poisson", "negative_binomial": "Negative binomial"}
    return names[family] if isinstance(family, str) else type(family).__name__
