"""Subclasses of ``MortalityGLM`` that set attributes and override methods, as they did before ``Spec``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from glmmort.errors import listing
from glmmort.fitting.spec import Spec

#: Each attribute, and the field of ``Spec`` that it stands for.
SETTINGS = {"_component_names": "names", "_reach": "oldest_age", "_criterion": "criterion"}
#: These would change the fit or the forecast, so they must not be passed over.
_REMOVED_HOOKS = ("_plan", "_projector", "_components", "_surfaces", "_svd_weights")


def with_settings(spec: Spec, model: object) -> Spec:
    changes = {field: getattr(model, name) for name, field in SETTINGS.items() if hasattr(model, name)}
    return replace(spec, **changes) if changes else spec


def own_settings(model: object) -> dict[str, Any]:
    """Those that are set on the model itself, and not on its class."""
    return {name: value for name, value in vars(model).items() if name in SETTINGS}


def fits_one_population(model: object) -> bool:
    return getattr(model, "_one_population", False)


def check(model: object, results: object) -> None:
    if hasattr(model, "_check"):
        model._check(results)


def notes(model: object, results: object) -> list[str]:
    return model._notes(results) if hasattr(model, "_notes") else []


def refuse_removed_hooks(model: object) -> None:
    found = [name for name in _REMOVED_HOOKS if hasattr(model, name)]
    if found:
        raise TypeError(
            f"{type(model).__name__} has {listing(found)}, which glmmort does not call. Give its stages and "
            "processes in a Spec."
        )
