"""Small cycler exports of an ideal 10 Ah NMC cell."""

import numpy as np


def discharge_csv(capacity_ah=9.0, current_a=-2.0, stop_at=1.0, series=1):
    """A rest, a constant current over `stop_at` of the capacity, and (if it finished) another rest."""
    duration_s = 3600 * capacity_ah / abs(current_a)
    elapsed = np.linspace(0, duration_s * stop_at, 600)
    soc = 1 - elapsed / duration_s if current_a < 0 else elapsed / duration_s
    ocv = np.interp(soc, [0, 0.03, 0.1, 0.5, 1], [3.02, 3.35, 3.5, 3.7, 4.19])
    volts = ocv + current_a * (0.005 + 0.005 * (1 - np.exp(-elapsed / 60)))
    rows = [(t, 0.0, ocv[0]) for t in range(0, 601, 30)]
    rows += [(601 + t, current_a, v) for t, v in zip(elapsed, volts, strict=True)]
    if stop_at == 1:
        end = rows[-1][0] + 1
        rows += [(end + t, 0.0, ocv[-1] + current_a * 0.005 * np.exp(-t / 60)) for t in range(0, 601, 30)]
    lines = (f"{t:.1f},{i},{v * series:.4f},25.0\n" for t, i, v in rows)
    return ("Time (s),Current (A),Voltage (V),Temperature (°C)\n" + "".join(lines)).encode()
