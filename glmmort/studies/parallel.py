"""Many independent tasks through joblib, with the same answers on any back end."""

from __future__ import annotations

import numbers
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from glmmort.errors import warn
from glmmort.irls.solvers import few_threads

#: Work that ends sooner than this shows no bar, unless one is asked for.
_QUIET_SECONDS = 2.0

# Warning filters and BLAS threads belong to the whole process, so its threads take turns.
_turn = threading.RLock()
_thread = threading.local()


class Outcome(NamedTuple):
    """What a task returned, and the category and text of each distinct warning that it raised."""

    value: Any
    warnings: list[tuple[type[Warning], str]]


def run_all(
    function: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    sizes: Sequence[int],
    unit: str,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> Iterator[Outcome]:
    """``function(*task)`` for each task, in order. ``sizes`` are the tasks' shares of the progress bar."""
    from tqdm import tqdm

    check_jobs(n_jobs)
    nested = getattr(_thread, "in_task", False)
    outcomes = (_run(function, task) for task in tasks) if nested else _spread(function, tasks, n_jobs)
    shown = progress
    if shown is None:
        shown = not nested and _is_watched()
    delay = 0 if progress else _QUIET_SECONDS
    with tqdm(total=sum(sizes), unit=unit, disable=not shown, delay=delay, leave=bool(progress)) as bar:
        for outcome, size in zip(outcomes, sizes, strict=True):
            bar.update(size)
            yield outcome


def check_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral)):
        raise TypeError(f"n_jobs must be a whole number, not {n_jobs!r}.")
    if n_jobs == 0:
        raise ValueError("n_jobs must be the number of processes, or -1 for one on every core; not 0.")


def warn_once_each(caught: Iterable[tuple[type[Warning], str, str]], what: str, advice: str = "") -> None:
    """One warning for each category among ``(category, message, place)``, with the first of its kind."""
    by_category: dict[type[Warning], dict[str, str]] = {}
    for category, message, place in caught:
        by_category.setdefault(category, {}).setdefault(place, message)
    for category, messages in by_category.items():
        place, message = next(iter(messages.items()))
        warn(f"{len(messages):,} of {what} warned, first {place}: {message} {advice}".strip(), category)


def _spread(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterable[Outcome]:
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # the "multiprocessing" back end gives its results only at the end
        parallel = Parallel(n_jobs)
    return parallel(delayed(_run)(function, task) for task in tasks)


def _run(function: Callable[..., Any], task: tuple[Any, ...]) -> Outcome:
    with _turn, few_threads(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        was_in_task = getattr(_thread, "in_task", False)
        _thread.in_task = True
        try:
            value = function(*task)
        finally:
            _thread.in_task = was_in_task
    distinct = dict.fromkeys((each.category, str(each.message)) for each in caught)
    return Outcome(value, list(distinct))


def _is_watched() -> bool:
    """Whether this is a terminal or a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
