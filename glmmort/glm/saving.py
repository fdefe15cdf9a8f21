"""Save results to one file, and load them without fitting and without running code from the file.

A GLM is saved as the arguments of its model and the estimate of each stage. Loading makes the model again,
with every formula held to an allow-list, and refuses it if its formula, coefficients or rates have changed.

Any other result of glmmort's own is saved if it is a ``Forecasting`` subclass with these two methods::

    def _saved_state(self) -> dict[str, Any]: ...

    @classmethod
    def _from_saved_state(cls, state: dict[str, Any]) -> Self: ...

The state may nest ``None``, numbers, text, lists, tuples, dicts, numpy arrays and scalars, DataFrames,
Series, families, forecast options (``RandomWalk``, ``ARIMA``, ``ExpertOpinion``, ``Rotation`` and
``ForecastOptions``) and other results. It comes back equal, and the rebuilt ``rates`` are checked against
those saved. ``_from_saved_state`` must not fit, and may raise anything at a state that makes no sense. The
class's name and the state's keys are part of the format: give a key added later a default.
"""

from __future__ import annotations

import dataclasses
import os
import sys
from typing import Any

import numpy as np

from glmmort import limits
from glmmort._version import __version__
from glmmort.data import files
from glmmort.data.writing import atomic_write
from glmmort.errors import DataError, FormulaError, already_warned, listing
from glmmort.fitting.stage import Stage
from glmmort.forecast.options import ExpertOpinion, ForecastOptions, Rotation
from glmmort.forecast.processes import ARIMA, RandomWalk
from glmmort.formula.parse import parse
from glmmort.glm.forecasting import Forecasting
from glmmort.glm.model import MortalityGLM
from glmmort.glm.results import MortalityResults
from glmmort.irls.penalized import CRITERIA
from glmmort.irls.problem import Estimate
from glmmort.saving.allow_list import AllowList, NotAllowed
from glmmort.saving.archive import Archive, damaged
from glmmort.saving.values import Decoder, Encoder

_OPTIONS: dict[str, Any] = {
    option.__name__: option for option in (RandomWalk, ARIMA, ExpertOpinion, Rotation, ForecastOptions)
}
#: What a user's subclass may set and still be saved: these are plain values, or have done their work by then.
_HARMLESS = {"__init__", "_component_names", "_reach", "_criterion", "_one_population", "_check"}


class _Disagreement(Exception):
    """The model that was made again is not the one that was saved."""


def save(results: Forecasting, path: files.FilePath) -> None:
    """Write ``results``, once it is certain that the file will open."""
    archive = Archive()
    archive.document = _ResultsEncoder(archive)(results, "the results")
    content = archive.pack()
    if len(content) > limits.FILE_BYTES:
        raise DataError(
            f"The file would take {len(content):,} bytes, and the limit is {limits.FILE_BYTES:,}. "
            "Drop the columns that the formula does not use, or save fewer populations at a time."
        )
    try:
        _open(content, os.fspath(path))
    except DataError as error:
        cause = str(error.__cause__ or error).rstrip(".")
        raise DataError(
            f"Nothing was saved, because the file would not open again: {cause}. "
            "If a constant of the formula has changed since the fit, fit again."
        ) from error
    with atomic_write(path) as file:
        file.write(content)


def load(path: files.FilePath) -> Any:
    """Open results that ``save`` wrote. Nothing is fitted, and no code from the file is run.

    Parameters
    ----------
    path : path

    Returns
    -------
    MortalityResults, or the results of an ``Ensemble``
        With the data, the summary and the forecasts of those that were saved.

    Raises
    ------
    DataError
        If the file is cut short, changed, too large, not glmmort's, or in a newer format.

    Examples
    --------
    >>> import tempfile, pathlib, glmmort as gm
    >>> res = gm.LeeCarter(gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89))).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(pathlib.Path(folder, "men.glmmort"))
    ...     gm.load(pathlib.Path(folder, "men.glmmort")).forecast(10)
    <Forecast: ages 60-89, years 2013-2022>
    """
    name, content = files.load(path)
    return _open(content, name)


def _open(content: bytes, name: str) -> Forecasting:
    archive = Archive.unpack(content, name)
    try:
        with already_warned(), AllowList().enforced():
            results = _ResultsDecoder(archive)(archive.document)
        if not isinstance(results, Forecasting):
            raise ValueError("it holds no results")
    except _Disagreement as error:
        raise DataError(
            f"{name} was saved by glmmort {archive.written_by[:20]}, and in glmmort {__version__} {error}. "
            "Open it with the release that saved it, or fit again."
        ) from error
    except Exception as error:  # the file's values reach pandas, patsy and the presets, which raise all sorts
        if refusal := _refusal_in(error):
            raise DataError(
                f"{name} has a formula that glmmort would not have saved: {refusal}. None of it was run. "
                "Do not trust the file."
            ) from refusal
        raise damaged(name, error) from error
    return results


def _refusal_in(error: BaseException) -> NotAllowed | None:
    return next((each for each in (error, error.__cause__) if isinstance(each, NotAllowed)), None)


class _ResultsEncoder(Encoder):
    def _tagged(self, value: Any, place: str) -> tuple[str, Any]:
        name = type(value).__name__
        if _OPTIONS.get(name) is type(value):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return "option", [name, self(fields, place)]
        if isinstance(value, MortalityResults):
            tag, record = "glm", _glm_record(value)
        elif hasattr(value, "_saved_state") and _is_own(type(value)):
            tag, record = "results", {"class": name, "state": value._saved_state()}
        else:
            return super()._tagged(value, place)
        record["checksum"] = _checksum(value).tolist()
        return tag, {key: self(item, f"the model's {key}") for key, item in record.items()}


class _ResultsDecoder(Decoder):
    def _untagged(self, tag: str, content: Any) -> Any:
        if tag == "option":
            return _OPTIONS[content[0]](**self(content[1]))
        if tag not in ("glm", "results"):
            return super()._untagged(tag, content)
        record = {key: self(item) for key, item in content.items()}
        if tag == "glm":
            results = _glm_results(record)
        else:
            results = _own_class(Forecasting, record["class"])._from_saved_state(record["state"])
        if not np.allclose(_checksum(results), record["checksum"], rtol=0, atol=1e-9):
            raise _Disagreement("the model gives other rates than were saved")
        return results


def _checksum(results: Forecasting) -> np.ndarray:
    """Means of the log rates under eight waves. Unlike a hash, they survive another machine's rounding."""
    rates = results._fit.log_rates if isinstance(results, MortalityResults) else np.log(results.rates)
    log_rates = np.nan_to_num(np.asarray(rates).ravel(), posinf=0, neginf=0)
    return np.array([np.mean(log_rates * np.cos(wave * np.arange(len(log_rates)))) for wave in range(8)])


def _glm_record(results: MortalityResults) -> dict[str, Any]:
    model, fit = results.model, results._fit
    cls, arguments = _recipe(model)
    allow_list = AllowList(arguments["data"], arguments.get("namespace"))
    try:
        with allow_list.enforced():
            parse(model.formula)
    except FormulaError as error:
        raise FormulaError(
            f"Cannot save the formula: {_refusal_in(error) or error}. A saved file may run no code of its "
            "own, so work the term out as a column of the data, or write it with arithmetic and np.log, "
            "np.clip, np.where and the like, and fit again."
        ) from None
    if "namespace" in arguments:
        arguments["namespace"] = allow_list.used
    record = {
        "class": cls.__name__,
        "arguments": arguments,
        "formula": model.formula,
        "names": list(model._formula.names),
        "method": fit.method,
        "criterion": fit.criterion,
        "stages": [_stage_record(stage.estimate) for stage in fit.stages],
    }
    if cls is not type(model) or model._component_names and cls is MortalityGLM:
        record["subclass"] = {"component_names": dict(model._component_names), "reach": model._reach}
    return record


def _stage_record(estimate: Estimate) -> dict[str, Any]:
    return {
        "params": estimate.params,
        "theta": float(estimate.family.theta),
        "scale": float(estimate.family.scale),
        "lam": list(estimate.lam),
        "duals": estimate.duals,
        "converged": bool(estimate.converged),
        "iterations": int(estimate.iterations),
    }


def _glm_results(record: dict[str, Any]) -> MortalityResults:
    cls, arguments = _own_class(MortalityGLM, record["class"]), record["arguments"]
    with AllowList(arguments["data"], arguments.get("namespace")).enforced():
        model = cls(**arguments)
    if model.formula != record["formula"]:
        raise _Disagreement(f"the model's formula is {model.formula!r}, not {record['formula']!r}")
    if model._formula.names != record["names"]:
        raise _Disagreement("the model has other coefficients than were saved")
    if subclass := record.get("subclass"):
        model._component_names = {str(term): str(name) for term, name in subclass["component_names"].items()}
        model._reach = subclass["reach"] and limits.check_count("reach", subclass["reach"], limits.MAX_AGE)
    if record["method"] not in ("ml", "svd") or record["criterion"] not in CRITERIA:
        raise ValueError("its method of fitting is unknown")
    estimates = [_estimate(model, *pair) for pair in zip(model._stages, record["stages"], strict=True)]
    return model._restore(estimates, record["method"], record["criterion"])


def _estimate(model: MortalityGLM, stage: Stage, record: dict[str, Any]) -> Estimate:
    """Checked now, because much of it is not used until standard errors are asked for."""
    params, lam, duals = record["params"], record["lam"], record["duals"]
    theta, scale = float(record["theta"]), float(record["scale"])
    if not (
        params.shape == stage.owned.shape
        and [weights.shape for weights in lam] == [np.shape(penalty.fixed) for penalty in stage.penalties]
        and duals.shape in ((0,), (len(stage.inequalities),))
        and all(array.dtype == float and np.isfinite(array).all() for array in (params, duals, *lam))
        and all((array >= 0).all() for array in (duals, *lam))
        and theta > 0
        and 0 <= scale < np.inf
    ):
        raise ValueError("its estimates do not fit its model")
    likelihood = model._likelihood.with_dispersion(theta, scale)
    return Estimate(params, likelihood, lam, duals, record["converged"] is True, int(record["iterations"]))


def _recipe(model: MortalityGLM) -> tuple[type[MortalityGLM], dict[str, Any]]:
    """One of glmmort's own classes, and arguments with which it makes the same model."""
    cls = type(model)
    base: Any = next(parent for parent in cls.__mro__ if _is_own(parent))
    if cls is base or (cls.__init__ is base.__init__ and not _own_behaviour(cls, base)):
        return base, model._init_arguments()
    changed = _own_behaviour(cls, MortalityGLM) or ["_projector"] * ("_projector" in vars(model))
    if changed:
        raise TypeError(
            f"Cannot save a {cls.__name__}: it depends on code of its own ({listing(changed)}), and a "
            "saved file may run none. Save a fit of a preset or of glm(), or use pickle for a file that only "
            "you will open."
        )
    cells, data = model._cells, model._cells.frame
    if "weight" in data or (cells.weight != 1).any():  # clipped cohorts are not marked in the table
        data = data.assign(weight=cells.weight[np.argsort(cells.order)])
    arguments = {"formula": model.formula, "data": data, "family": model._family}
    return MortalityGLM, arguments | {"constraints": model.constraints}


def _own_behaviour(cls: type, base: type) -> list[str]:
    """The methods and settings of ``base`` that ``cls`` has changed."""
    changed = {name for parent in cls.__mro__ if parent not in base.__mro__ for name in vars(parent)}
    return sorted(name for name in changed - _HARMLESS if hasattr(base, name) and not name.startswith("__"))


def _is_own(cls: type) -> bool:
    module = sys.modules.get(cls.__module__)
    return cls.__module__.startswith("glmmort.") and getattr(module, cls.__name__, None) is cls


def _own_class(base: type, name: str) -> Any:
    """Importing glmmort defines all of its classes, so none need be imported here."""
    family = [base]
    for cls in family:
        if cls.__name__ == name and _is_own(cls):
            return cls
        family += cls.__subclasses__()
    raise _Disagreement(f"there is no model {str(name)[:40]!r}")
