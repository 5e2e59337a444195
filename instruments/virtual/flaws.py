"""How a twin falls short of an ideal instrument."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Flaws:
    """Those of a cycler, and of the logger and the meter on its battery. Noise is a standard deviation."""

    voltage_offset_v: float = 0.0
    voltage_noise_v: float = 0.0
    current_gain: float = 1.0
    current_offset_a: float = 0.0
    current_noise_a: float = 0.0
    temperature_offset_c: float = 0.0
    temperature_noise_c: float = 0.0
    tap_noise_v: float = 0.0
    # The shortest and the longest time that a reply takes, on the twin's own clock.
    latency_s: tuple[float, float] = (0.0, 0.0)
    # How long the current takes to rise to a new value.
    ramp_s: float = 0.0
    # Whether replies carry only the display's digits.
    coarse: bool = False
    # Whether it is found with a former user's trips set.
    leftovers: bool = False


EXACT = Flaws()
# What every kind of cycler has. Each twin adds the errors of its own readings.
COMMON = Flaws(
    temperature_offset_c=0.2,
    temperature_noise_c=0.02,
    tap_noise_v=2e-5,
    latency_s=(0.02, 0.15),
    ramp_s=0.15,
    coarse=True,
    leftovers=True,
)
