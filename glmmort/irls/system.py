"""Newton's equations under equality constraints, for a Hessian that may be singular."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from glmmort.design.constraints import Row
from glmmort.irls.arrow import Arrow, Cholesky

_DAMPINGS = (0.0, 1e-13, 1e-10, 1e-7, 1e-4, 1e-1)


def factorise(hessian: Arrow, anchors: np.ndarray, dampings: tuple[float, ...] = _DAMPINGS) -> Cholesky:
    """Damp only as much as rounding demands. That slows a step, but does not move the optimum."""
    for damping in dampings[:-1]:
        try:
            return Cholesky(hessian.stiffened(anchors, damping))
        except np.linalg.LinAlgError:
            continue
    return Cholesky(hessian.stiffened(anchors, dampings[-1]))


class System:
    """Solves ``H step = gradient`` among the steps that keep ``equalities @ step`` at zero.

    The anchors make ``H`` definite without spoiling its blocks. One small system then takes them out again
    and puts the constraints in, whether these only identify the coefficients or truly restrict them.
    An equality within one block is met there, so that many populations cost no more each than one.
    """

    def __init__(
        self, hessian: Arrow, anchors: np.ndarray, equalities: list[Row], strict: bool = False
    ) -> None:
        """With ``strict``, a Hessian that is not definite within the constraints raises ``LinAlgError``."""
        self.layout, equalities = hessian.layout, hessian.hold(equalities)
        try:
            self._cholesky = factorise(hessian, anchors, (0.0,) if strict else _DAMPINGS)
        except np.linalg.LinAlgError:
            if hessian.held is None:
                raise
            hessian.convexify()
            self._cholesky = factorise(hessian, anchors, (0.0,))
        self._ties = np.zeros((len(self.layout.slots), len(anchors) + len(equalities)))
        self._ties[anchors, np.arange(len(anchors))] = 1
        for number, row in enumerate(equalities, start=len(anchors)):
            self._ties[row.columns, number] = row.weights
        if self._ties.size:
            self._responses = self._cholesky.solve(self._ties)
            small = self._ties.T @ self._responses
            scale = np.outer(*[np.maximum(small.diagonal(), 1e-300) ** -0.5] * 2)
            stiffness = hessian.diagonal()[anchors]
            small[np.diag_indices(len(anchors))] -= 1 / np.where(stiffness > 0, stiffness, 1)
            values, vectors = np.linalg.eigh(small * scale)
            if strict and (values < 0).sum() != len(anchors):  # by Sylvester's law of inertia
                raise np.linalg.LinAlgError("The Hessian is not definite within the constraints.")
            self._small_inverse = (vectors / np.where(values == 0, np.inf, values)) @ vectors.T * scale

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        step = self._cholesky.solve(gradient)
        if not self._ties.size:
            return step
        return step - self._responses @ (self._small_inverse @ (self._ties.T @ step))

    def inverse_among(self, columns: np.ndarray) -> np.ndarray:
        """The constrained inverse at some coefficients, as a dense matrix."""
        if not self.layout.count:
            return self.inverse.parts()[2][np.ix_(*[self.layout.slots[columns]] * 2)]
        units = np.zeros((len(self.layout.slots), len(columns)))
        units[columns, np.arange(len(columns))] = 1
        return self.solve(units)[columns]

    @cached_property
    def inverse(self) -> Arrow:
        """The entries of the constrained inverse that the layout stores."""
        inverse, layout = self._cholesky.inverse(), self.layout
        if self._ties.size:
            right = self._responses[layout.coefficients]
            left = right @ self._small_inverse
            blocks, border, corner = inverse.parts()
            shape = (layout.count, layout.size, right.shape[1])
            blocks -= left[: layout.inner].reshape(shape) @ right[: layout.inner].reshape(shape).swapaxes(
                1, 2
            )
            border -= (left[: layout.inner] @ right[layout.inner :].T).reshape(border.shape)
            corner -= left[layout.inner :] @ right[layout.inner :].T
        return inverse
