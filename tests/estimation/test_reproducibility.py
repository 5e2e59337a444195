from dataclasses import replace

import numpy as np
import pytest

from benchmarks.made_cells import MadeCell, as_logged, discharge, spec_of
from estimation.analysis import analyse


def numbers(data):
    if isinstance(data, dict | list):
        return [number for item in (data.values() if isinstance(data, dict) else data) for number in numbers(item)]
    return [data] if isinstance(data, float) else []


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_rounding_errors_such_as_another_processor_makes_do_not_grow(chemistry):
    rng, cell = np.random.default_rng(0), MadeCell(lag_s=200, exchange_a=8, chemistry=chemistry)
    logs = [as_logged(discharge([cell], c_rate), rng) for c_rate in (0.2, 0.5, 1)]
    nudged = [replace(log, voltage_v=log.voltage_v * (1 + rng.normal(0, 3e-16, len(log)))) for log in logs]
    first, second = (numbers(analyse(these, spec_of(chemistry))) for these in (logs, nudged))
    assert len(first) > 1000
    assert first == pytest.approx(second, rel=1e-7, abs=1e-10)
