"""Learn an evaporator's heat-transfer factor Kα from a test rig's data.

The names in `__all__` are the Python interface. They run the same code as the commands
`kalpha replay`, `kalpha predict` and `kalpha export`. The modules of this package are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from kalpha.errors import KalphaError

if TYPE_CHECKING:
    from kalpha.library.learning import learn
    from kalpha.library.model import Model, load

__all__ = ["KalphaError", "Model", "learn", "load"]

# Every command imports this package, and must not wait for NumPy, Numba or CoolProp.
_LOADED_ON_USE = {"learn": "learning", "load": "model", "Model": "model"}

if not TYPE_CHECKING:  # which would then take any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _LOADED_ON_USE:
            raise AttributeError(f"module 'kalpha' has no attribute {name!r}")
        return getattr(import_module(f"kalpha.library.{_LOADED_ON_USE[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
