"""The checks on a user's basis."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from glmmort.errors import FormulaError, listing
from glmmort.formula.basis import Basis

#: What is put down to rounding, as a share of a matrix's largest entry or eigenvalue.
_ROUNDING = 1e-10


def learn_checked(code: str, cls: type[Basis], x: np.ndarray, options: Mapping[str, Any]) -> CheckedBasis:
    """The basis written ``code``, learnt from the distinct values ``x``."""

    def learn() -> CheckedBasis:
        with _explained(code, f"{cls.__name__}()", "Mend the class, or its options in the formula."):
            basis = cls(x.copy(), **options)
        return CheckedBasis(code, basis, x)

    checked = learn()
    # Pickles and the bootstrap keep the coefficients, and learn the basis again.
    if not checked.equals(learn()):
        raise _error(
            code,
            f"{cls.__name__}() learns another basis each time, so its coefficients would lose their meaning",
            "Give its random numbers a fixed seed.",
        )
    return checked


class CheckedBasis(Basis):
    """A user's basis of the fitted values ``x``, whose every answer is checked before it is used."""

    def __init__(self, code: str, basis: Basis, x: np.ndarray) -> None:
        self._code = code
        self._basis = basis
        self._x = x
        self._on_data = self._values(x)
        self._size = self._on_data.shape[1]
        self._check_rows_stand_alone()
        self._penalty = self._checked_penalty()

    def at(self, x: np.ndarray) -> np.ndarray:
        values = self._values(x)
        if values.shape[1] != self._size:
            raise self._error(
                "at",
                f"gives {values.shape[1]} functions at {_span(x)}, and {self._size} on the data",
                "Choose the functions in __init__.",
            )
        return values

    def penalty(self) -> np.ndarray | None:
        return self._penalty

    def reaching(self, x: np.ndarray) -> tuple[Basis, int] | None:
        if type(self._basis).reaching is Basis.reaching:
            return None
        with self._explained("reaching"):
            answer = self._basis.reaching(np.union1d(self._x, x))
        match answer:
            case (Basis() as basis, Integral() as n_before):
                longer = CheckedBasis(self._code, basis, self._x)
                self._check_longer(longer, int(n_before))
                return longer, int(n_before)
        raise self._error(
            "reaching",
            f"gives {answer!r:.80}",
            "Return a longer basis and how many of its functions come first, or (self, 0) to add none.",
        )

    def equals(self, other: CheckedBasis) -> bool:
        if self._penalty is None or other._penalty is None:
            same_penalty = self._penalty is other._penalty
        else:
            same_penalty = _close(self._penalty, other._penalty)
        return same_penalty and _close(self._on_data, other._on_data)

    def _values(self, x: np.ndarray) -> np.ndarray:
        with self._explained("at"):
            values = _floats(self._basis.at(x.astype(float)))
        if values.ndim != 2 or len(values) != len(x) or not values.size:
            raise self._error(
                "at",
                f"gives the shape {values.shape} for {len(x)} values",
                "Return a row for each value and a column for each function, even if there is only one.",
            )
        bad = ~np.isfinite(values).all(axis=1)
        if bad.any():
            places = listing(f"{value:g}" for value in np.unique(x[bad]))
            raise self._error("at", f"is NaN or infinite at {places}", "Give it finite values there.")
        return values

    def _check_rows_stand_alone(self) -> None:
        """A basis that centred or scaled by the values in hand would be another basis in a forecast."""
        backwards = np.arange(len(self._x))[::-1]
        for rows in np.array_split(backwards, min(2, len(backwards))):
            values = self._on_data.copy()
            values[rows] = self.at(self._x[rows])
            if not _close(values, self._on_data):
                raise self._error(
                    "at",
                    "gives a value a row that depends on the other values, or on their order",
                    "Learn knots, centres and scales in __init__.",
                )

    def _checked_penalty(self) -> np.ndarray | None:
        with self._explained("penalty"):
            answer = self._basis.penalty()
            if answer is None:
                return None
            matrix = _floats(answer)
        if matrix.shape != (self._size, self._size):
            raise self._error(
                "penalty",
                f"has the shape {matrix.shape}, and at() gives {self._size} functions",
                "Return a row and a column for each function.",
            )
        if not np.isfinite(matrix).all():
            raise self._error("penalty", "has entries that are NaN or infinite", "Make them finite.")
        if not matrix.any():
            raise self._error("penalty", "is all zeros", "Return None for no penalty.")
        remedy = "To penalise the squares of D @ b, return D.T @ D."
        if not _close(matrix, matrix.T):
            raise self._error("penalty", "is not symmetric", remedy)
        matrix = (matrix + matrix.T) / 2
        eigenvalues = np.linalg.eigvalsh(matrix)
        if eigenvalues[0] < -_ROUNDING * eigenvalues[-1]:
            cause = f"is not positive semi-definite: it has the eigenvalue {eigenvalues[0]:.3g}"
            raise self._error("penalty", cause, remedy)
        return matrix

    def _check_longer(self, longer: CheckedBasis, n_before: int) -> None:
        """The longer basis must leave the fit as it is, and its penalty must settle what it adds."""
        n_after = longer._size - self._size - n_before
        if n_before < 0 or n_after < 0:
            raise self._error(
                "reaching",
                f"gives {longer._size} functions, which cannot hold {n_before} and then the {self._size} "
                "fitted ones",
                "Keep every fitted function, and count only those added before them.",
            )
        if not _close(longer._on_data, np.pad(self._on_data, [(0, 0), (n_before, n_after)])):
            raise self._error(
                "reaching",
                "gives a basis that differs from the fitted one on the data",
                "Keep the fitted functions in their order, and add only functions that are zero on the data.",
            )
        added = np.r_[:n_before, n_before + self._size : longer._size]
        if longer._penalty is None or not _is_definite(longer._penalty[np.ix_(added, added)]):
            raise self._error(
                "reaching",
                "gives a basis whose penalty leaves added coefficients free, so their variance is infinite",
                "Penalise every added function.",
            )

    def _explained(self, method: str) -> Any:
        remedy = "Mend the method: the traceback shows the line."
        return _explained(self._code, self._name(method), remedy)

    def _error(self, method: str, cause: str, remedy: str) -> FormulaError:
        return _error(self._code, f"{self._name(method)} {cause}", remedy)

    def _name(self, method: str) -> str:
        return f"{type(self._basis).__name__}.{method}()"


@contextmanager
def _explained(code: str, place: str, remedy: str) -> Iterator[None]:
    """Run the user's code. numpy need not warn, since values that are not finite are refused."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        cause = f"{place} failed with {type(error).__name__}: {str(error).rstrip('.')}"
        raise _error(code, cause, remedy) from error


def _error(code: str, cause: str, remedy: str) -> FormulaError:
    return FormulaError(f"Cannot use {code!r}: {cause}. {remedy}")


def _floats(answer: Any) -> np.ndarray:
    """A dense copy, which the basis cannot change afterwards."""
    array = np.asarray(answer.toarray() if sparse.issparse(answer) else answer)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"it must return an array of real numbers, not {answer!r:.60}")
    return array.astype(float, order="C")


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and bool(np.abs(a - b).max() <= _ROUNDING * np.abs(b).max())


def _is_definite(matrix: np.ndarray) -> bool:
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return bool((np.diag(root) ** 2 > _ROUNDING * np.diag(matrix)).all())


def _span(x: np.ndarray) -> str:
    return f"{x.min():g} to {x.max():g}"
