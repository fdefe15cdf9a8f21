"""The loop that a problem needs."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from glmmort.irls.arrow import Layout
from glmmort.irls.barrier import BarrierIRLS
from glmmort.irls.bilinear import BilinearIRLS
from glmmort.irls.loop import IRLS, Settings
from glmmort.irls.penalized import PenalizedIRLS
from glmmort.irls.problem import Estimate, Problem


def solver_for(problem: Problem, start: Estimate, settings: Settings) -> IRLS:
    """IRLS with the hooks of every subclass that the problem calls for."""
    needs = {
        BarrierIRLS: len(problem.inequalities),
        PenalizedIRLS: len(problem.penalties),
        BilinearIRLS: any(product.terms[0] in problem.free for product in problem.predictor.products),
    }
    return _combined(tuple(loop for loop, needed in needs.items() if needed))(problem, start, settings)


@cache
def _combined(loops: tuple[type[IRLS], ...]) -> type[IRLS]:
    if len(loops) < 2:
        return loops[0] if loops else IRLS
    return type("".join(loop.__name__.removesuffix("IRLS") for loop in loops) + "IRLS", loops, {})


def few_threads(layout: Layout | None = None) -> AbstractContextManager[Any]:
    """One BLAS thread, unless the matrices are large: on small ones, threads cost more than they save."""
    if layout is not None and max(layout.size, layout.border) > 1500:
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
