"""The protocol of a term: a basis, a penalty, and values beyond the data."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np


class Basis(ABC):
    """A term of your own, as in mgcv's smooth constructors (Wood 2017, chapter 5).

    The term adds f(x) = B(x) b to the predictor, and lam b'S b to the deviance. ``at`` gives B, and
    ``penalty`` gives S. Write the subclass in a formula by its name, with one variable and any options by
    keyword: ``Radial(age, n_knots=8)``. The formula keeps ``lam``, ``shrink`` and ``prior_sd`` for itself,
    and gives them the meaning that they have in ``s()``.

    Parameters
    ----------
    x : ndarray
        The variable's distinct values in the data, as rising floats. A subclass's ``__init__`` takes its
        options after them, and learns its knots and the like. It must learn the same each time.

    Examples
    --------
    >>> import numpy as np, glmmort as gm
    >>> class Radial(gm.Basis):
    ...     def __init__(self, x, n_knots=10):
    ...         self.knots, self.spacing = np.linspace(x.min(), x.max(), n_knots, retstep=True)
    ...     def at(self, x):
    ...         return np.exp(-0.5 * ((x[:, None] - self.knots) / self.spacing) ** 2)
    ...     def penalty(self):
    ...         return np.eye(len(self.knots))
    >>> data = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89))
    >>> res = gm.glm("deaths ~ age + Radial(age, n_knots=8) + C(year)", data).fit()
    >>> res.components["Radial(age, n_knots=8)"].shape
    (30,)
    """

    def __init__(self, x: np.ndarray) -> None:  # noqa: B027 (a basis with nothing to learn needs none)
        pass

    @abstractmethod
    def at(self, x: np.ndarray) -> np.ndarray:
        """The basis functions at ``x``, as (value, function).

        ``x`` holds floats in any order, beyond the data too. A row depends on its own value alone.
        """

    def penalty(self) -> np.ndarray | None:
        """S, symmetric and positive semi-definite, as (function, function). By default there is none."""
        return None

    def reaching(self, x: np.ndarray) -> tuple[Basis, int] | None:
        """A longer basis that covers ``x``, and how many of its functions come before this one's.

        The added functions are zero on the data. In a forecast their coefficients follow the longer basis's
        penalty, under the fitted weight. By default there is no longer basis, and a forecast evaluates
        ``at``.
        """
        return None
