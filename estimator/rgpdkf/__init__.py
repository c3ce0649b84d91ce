"""Learn an unmeasured function inside a state-space model: RGP-dKF.

The method is by Husmann, Weishaupt and Aschemann (arXiv 2506.06065). The names
in ``__all__``, here and in `rgpdkf.jit`, are the public interface; other modules are not.
"""

from rgpdkf.baselines import rgp_b, rgp_kf
from rgpdkf.filters import PredictionEKF, RGPdKF
from rgpdkf.fitting import Fit, fit
from rgpdkf.gp import Axis, GPMap, GridGP
from rgpdkf.models import Linearization, LinearModel, Model, NonlinearModel
from rgpdkf.monotonicity import monotonic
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
