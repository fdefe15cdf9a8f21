"""Newton's equations under equality constraints, for a Hessian that may be singular."""

from __future__ import annotations

from functools import cached_property

import numpy as np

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


def unit_columns(positions: np.ndarray, length: int) -> np.ndarray:
    columns = np.zeros((length, len(positions)))
    columns[positions, np.arange(len(positions))] = 1
    return columns


class System:
    """Solves ``H step = gradient`` among the steps that keep ``equalities @ step`` at zero.

    The anchors make ``H`` definite without spoiling its blocks. One small system then takes them out again
    and puts the constraints in, whether these only identify the coefficients or truly restrict them.
    """

    def __init__(
        self, hessian: Arrow, anchors: np.ndarray, equalities: np.ndarray, strict: bool = False
    ) -> None:
        self.hessian = hessian
        self._cholesky = factorise(hessian, anchors, (0.0,) if strict else _DAMPINGS)
        self._n_anchors = len(anchors)
        self._ties = np.hstack([unit_columns(anchors, equalities.shape[1]), equalities.T])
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

    def solve(self, gradient: np.ndarray, shortfall: np.ndarray | None = None) -> np.ndarray:
        """The step. With a ``shortfall``, ``equalities @ step`` equals that in place of zero."""
        step = self._cholesky.solve(gradient)
        if not self._ties.size:
            return step
        excess = self._ties.T @ step
        if shortfall is not None:
            excess[self._n_anchors :] -= shortfall
        return step - self._responses @ (self._small_inverse @ excess)

    @cached_property
    def inverse(self) -> Arrow:
        """The entries of the constrained inverse that the layout stores."""
        inverse, layout = self._cholesky.inverse(), self.hessian.layout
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
