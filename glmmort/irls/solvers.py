"""The loop that a problem needs, and the threads that it should run on."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from glmmort.irls.barrier import BarrierIRLS
from glmmort.irls.bilinear import BilinearIRLS
from glmmort.irls.layout import Layout
from glmmort.irls.loop import IRLS, Settings
from glmmort.irls.penalized import PenalizedIRLS
from glmmort.irls.problem import Estimate, Problem

#: The order of a dense matrix above which BLAS threads pay.
_LARGE = 1500


def solver_for(problem: Problem, start: Estimate, settings: Settings) -> IRLS:
    """IRLS with the hooks of every subclass that the problem calls for."""
    loops: list[type] = []
    if len(problem.inequalities):
        loops.append(BarrierIRLS)  # first, since the barrier falls only when all else has settled
    if problem.penalties:
        loops.append(PenalizedIRLS)
    if any(product.terms[0] in problem.free for product in problem.predictor.products):
        loops.append(BilinearIRLS)
    return _combined(*loops)(problem, start, settings)


@cache
def _combined(*loops: type[IRLS]) -> type[IRLS]:
    """A class that inherits from all the loops, as would ``class _(PenalizedIRLS, BilinearIRLS): pass``."""
    if not loops:
        return IRLS
    if len(loops) == 1:
        return loops[0]
    name = "".join(loop.__name__.removesuffix("IRLS") for loop in loops) + "IRLS"
    return type(name, loops, {})


def few_threads(layout: Layout | None = None) -> AbstractContextManager[Any]:
    """One BLAS thread, unless the matrices are large: on small ones, threads cost more than they save."""
    if layout is not None and max(layout.size, layout.border) > _LARGE:
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
