"""What model files and recordings of version 1 mean today."""

from typing import Any

from kalpha.config.estimator import MAX_INPUTS
from kalpha.maps.stored import Columns

_RENAMED = {
    "state": "filter.state",
    "state_cov": "filter.state_cov",
    "cross_cov": "filter.state_map_cov",
    "recent": "filter.offset_sums",
    "sensitivity": "filter.offset_sensitivity",
    "residuals": "filter.offsets_by_point",
    "misses": "filter.forecast_misses",
    "forecast": "filter.forecast_map",
    "changed": "last_changes",
}
_CLOCK = ("running", "last_time", "last_step", "holding")
# A row of conditions had these, then the GP's inputs, and then their slopes.
_CONDITIONS = (
    *("time", "restart", "learning", "pause"),
    *("bubble_enthalpy", "dew_enthalpy", "bubble_density", "dew_density"),
    *("superheat", "heat_capacity", "mass_flow", "nominal_heat"),
    *("inlet_enthalpy", "outlet_enthalpy"),
)
_ROWS = {"previous": "last_taken", "last": "last_seen", "usual": "usual_step_squared"}


def with_its_method(tables: Any) -> Any:
    """Version 1 names no method, since the paper's was the only one."""
    if not (isinstance(tables, dict) and isinstance(tables.get("filter"), dict)):
        return tables
    return tables | {"filter": tables["filter"] | {"method": "paper"}}


def memory(stored: Columns, inputs: int) -> Columns:
    """The filter's state under today's names."""
    named = {new: stored[old] for old, new in _RENAMED.items() if old in stored}
    clock = zip(_CLOCK, stored.get("clock", ()), strict=False)
    named |= {f"clock.{name}": [value] for name, value in clock}
    first = len(_CONDITIONS)
    unused: list[float | None] = [0.0] * (MAX_INPUTS - inputs)
    for old, new in _ROWS.items():
        row = stored.get(old, [])
        fields = {name: [value] for name, value in zip(_CONDITIONS, row, strict=False)}
        fields["point"] = row[first : first + inputs] + unused
        fields["point_slope"] = row[first + inputs :] + unused
        # The paper's method has no use for these two.
        fields["evaporation_temperature"] = fields["temperature_difference"] = [0.0]
        named |= {f"{new}.{name}": values for name, values in fields.items()}
    return named
