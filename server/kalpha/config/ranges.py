"""What each quantity of a configuration file can be on any rig. Beyond that, its unit is wrong.

Model files and recordings embed tables that were once accepted, so these do not hold for them.
"""

from kalpha.config import units

# By key. A key that may be zero says so itself, and its range here is for the other values.
RANGES = {
    "cycle": ("10 µs", "1 day"),
    "ambient_pressure": ("0.3 bar", "2 bar"),
    "stuck_after": ("1 ms", "30 days"),
    "max_age": ("10 ms", "30 days"),
    "session_timeout": ("100 ms", "1 day"),
    "connect_timeout": ("10 ms", "1 day"),
    "request_timeout": ("100 ms", "1 hour"),
    "poll_interval": ("100 µs", "1 day"),
    "read_interval": ("1 ms", "1 hour"),
    "volume": ("0.1 mL", "1000 m^3"),
    "area": ("1 cm^2", "100000 m^2"),
    "alpha": ("0.1 W/m^2/K", "10000 kW/m^2/K"),
    "sensor_lag": ("1 µs", "1 day"),
    "min_superheat": ("1 mK", "100 K"),
    "min_mass_flow": ("1 µg/s", "1000 kg/s"),
    "min_temperature_difference": ("1 mK", "100 K"),
    "displacement": ("0.1 cm^3", "1 m^3"),
    "speed": ("10 rpm", "300000 rpm"),
    "water_heat_capacity": ("0.5 kJ/kg/K", "10 kJ/kg/K"),
    "water_density": ("500 kg/m^3", "2500 kg/m^3"),
    "source_heat_capacity": ("0.5 kJ/kg/K", "10 kJ/kg/K"),
    "source_density": ("0.5 kg/m^3", "2500 kg/m^3"),
    "source_mass_flow": ("0.1 g/s", "10000 kg/s"),
    "rated_speed": ("10 rpm", "300000 rpm"),
    "rated_superheat": ("1 mK", "100 K"),
    "rated_suction_temperature": ("200 K", "400 K"),
    "measurement_std": ("1 nJ/kg", "1000 kJ/kg"),
    "process_std": ("1 pJ/kg", "100000 kJ/kg"),
    "memory": ("1 ms", "30 days"),
    "max_size": ("1 MB", "1000 TB"),
    "min_free": ("1 MB", "100 TB"),
}


def check_range(key: str, text: object, value: float, si: str) -> None:
    lowest, highest = RANGES[key]
    lower, upper = (units.quantity(end, si, end) for end in RANGES[key])
    if not lower * (1 - 1e-9) <= value <= upper * (1 + 1e-9):
        raise ValueError(f"must be from {lowest} to {highest}, not {text!r}. Check its unit")
