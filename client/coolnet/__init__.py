"""Coordinated online learning of many related tasks.

>>> import coolnet
>>> model = coolnet.Model(coolnet.Problem.from_dict({"tasks": {"limit": 100}}))
>>> _ = model.learn(["north", "east", "west"], [3.0, 3.2, 2.9])
>>> round(model.predict("south").value, 2)  # never seen, yet already on its way from 0 to them
1.35

What `__all__` lists is the whole public interface of the package.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coolnet._api.client import Client
    from coolnet._api.model import Model
    from coolnet._api.problem import Problem
    from coolnet._api.projection import Projection, project_hemimetric
    from coolnet._api.site import Site
    from coolnet._api.weights import Weights
    from coolnet_common.errors import CoolnetError, InputError, UnavailableError
    from coolnet_common.model.results import Prediction

__all__ = [
    "Client",
    "CoolnetError",
    "InputError",
    "Model",
    "Prediction",
    "Problem",
    "Projection",
    "Site",
    "UnavailableError",
    "Weights",
    "project_hemimetric",
]

# Imported on first use, so that the command line starts at once and a client never loads numba.
_HOMES = {
    "Client": "coolnet._api.client",
    "CoolnetError": "coolnet_common.errors",
    "InputError": "coolnet_common.errors",
    "Model": "coolnet._api.model",
    "Prediction": "coolnet_common.model.results",
    "Problem": "coolnet._api.problem",
    "Projection": "coolnet._api.projection",
    "Site": "coolnet._api.site",
    "UnavailableError": "coolnet_common.errors",
    "Weights": "coolnet._api.weights",
    "project_hemimetric": "coolnet._api.projection",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'coolnet' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
