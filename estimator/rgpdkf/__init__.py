"""Learn an unmeasured function inside a state-space model: RGP-dKF.

The method is by Husmann, Weishaupt and Aschemann (arXiv 2506.06065). The names
in ``__all__``, here and in `rgpdkf.jit`, are the public interface; other modules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from rgpdkf.gp import GPMap
from rgpdkf.monotonicity import monotonic
from rgpdkf.prior import Axis, GridGP

if TYPE_CHECKING:
    from rgpdkf.baselines import rgp_b, rgp_kf
    from rgpdkf.filters import PredictionEKF, RGPdKF
    from rgpdkf.fitting import Fit, fit
    from rgpdkf.models import Linearization, LinearModel, Model, NonlinearModel
    from rgpdkf.regression import RGP
    from rgpdkf.simulation import FreeRun
    from rgpdkf.trace import Trace
    from rgpdkf.watch import Watch

__all__ = [
    "RGP",
    "Axis",
    "Fit",
    "FreeRun",
    "GPMap",
    "GridGP",
    "LinearModel",
    "Linearization",
    "Model",
    "NonlinearModel",
    "PredictionEKF",
    "RGPdKF",
    "Trace",
    "Watch",
    "fit",
    "monotonic",
    "rgp_b",
    "rgp_kf",
]

# The filters need Numba. A program that only evaluates maps is spared its half second.
_LOADED_ON_USE = {
    "rgp_b": "baselines",
    "rgp_kf": "baselines",
    "PredictionEKF": "filters",
    "RGPdKF": "filters",
    "Fit": "fitting",
    "fit": "fitting",
    "Linearization": "models",
    "LinearModel": "models",
    "Model": "models",
    "NonlinearModel": "models",
    "RGP": "regression",
    "FreeRun": "simulation",
    "Trace": "trace",
    "Watch": "watch",
}

if not TYPE_CHECKING:  # which would then take any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _LOADED_ON_USE:
            raise AttributeError(f"module 'rgpdkf' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"rgpdkf.{_LOADED_ON_USE[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
