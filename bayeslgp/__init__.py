"""Short-term speed forecasts with honest uncertainty for every road in a city.

Names are imported when first used, so that reading a file or asking for help does not load PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeslgp.version import __version__

if TYPE_CHECKING:
    from bayeslgp import checks, plots
    from bayeslgp.data.network import Network
    from bayeslgp.data.readings import Readings
    from bayeslgp.data.simulate import simulate_city, simulate_traffic
    from bayeslgp.data.window import window_profile
    from bayeslgp.display.export import write_forecast
    from bayeslgp.display.report import write_report
    from bayeslgp.errors import FitWarning, InputError
    from bayeslgp.evaluation.protocol import Evaluation, evaluate
    from bayeslgp.evaluation.scores import score
    from bayeslgp.fitting.build import fit
    from bayeslgp.fitting.result import Fit, load
    from bayeslgp.fitting.routes import Route, route
    from bayeslgp.gp.declaration import Covariance, Term
    from bayeslgp.gp.inputs import Inputs
    from bayeslgp.localize.nmf import factorize
    from bayeslgp.localize.rank import explained_variance
    from bayeslgp.presets.models import LiveModel, Model
    from bayeslgp.readers.matching import match_sensors
    from bayeslgp.readers.network import read_network
    from bayeslgp.readers.profile import read_profile
    from bayeslgp.readers.readings import read_readings

_HOMES = {
    "data.network": ["Network"],
    "data.readings": ["Readings"],
    "data.simulate": ["simulate_city", "simulate_traffic"],
    "data.window": ["window_profile"],
    "display.export": ["write_forecast"],
    "display.report": ["write_report"],
    "errors": ["FitWarning", "InputError"],
    "evaluation.protocol": ["Evaluation", "evaluate"],
    "evaluation.scores": ["score"],
    "fitting.build": ["fit"],
    "fitting.result": ["Fit", "load"],
    "fitting.routes": ["Route", "route"],
    "gp.declaration": ["Covariance", "Term"],
    "gp.inputs": ["Inputs"],
    "localize.nmf": ["factorize"],
    "localize.rank": ["explained_variance"],
    "presets.models": ["LiveModel", "Model"],
    "readers.matching": ["match_sensors"],
    "readers.network": ["read_network"],
    "readers.profile": ["read_profile"],
    "readers.readings": ["read_readings"],
}
__all__ = [
    "Covariance", "Evaluation", "Fit", "FitWarning", "InputError", "Inputs", "LiveModel", "Model", "Network",
    "Readings", "Route", "Term", "__version__", "checks", "evaluate", "explained_variance", "factorize", "fit", "load",
    "match_sensors", "plots", "read_network", "read_profile", "read_readings", "route", "score", "simulate_city",
    "simulate_traffic", "window_profile", "write_forecast", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("checks", "plots"):
        return import_module(f"bayeslgp.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bayeslgp.{home}"), name)
    raise AttributeError(f"module 'bayeslgp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
