import numpy as np
import pytest

from estimation.analysis import analyse_tests
from estimation.series import Series
from tests.estimation.made_logs import OCV_V, SOC_PERCENT, SPEC

LFP_LIKE_V = np.interp(SOC_PERCENT, [-5, 0, 3, 100, 105], [2.5, 3.0, 4.1, 4.19, 4.3])


def circuit(soc_percent):
    """R0, R1 and the time constant, which all grow towards empty."""
    growth = 1 + (100 - soc_percent) / 100
    return 0.003 * growth, 0.006 * growth, 10 * growth


def logged(c_rate, pauses=0, ocv_v=OCV_V):
    steps = [(0, 10), *[(-10 * c_rate, 360 / c_rate), (0, 60)] * pauses, (-10 * c_rate, 4000 / c_rate)]
    rows, time_s, soc_percent, pair_v = [], 0.0, 100.0, 0.0
    for current_a, seconds in steps:
        for span_s in [0.1, *[1.0] * 30, *[3 / c_rate] * round((seconds - 30) * c_rate / 3)]:
            time_s, soc_percent = time_s + span_s, soc_percent + current_a * span_s / 360
            r0_ohm, r1_ohm, tau_s = circuit(soc_percent)
            pair_v += (current_a * r1_ohm - pair_v) * -np.expm1(-span_s / tau_s)
            rows.append((time_s, current_a, np.interp(soc_percent, SOC_PERCENT, ocv_v) + current_a * r0_ohm + pair_v))
            if rows[-1][2] <= SPEC.v_min:
                break
    return Series(*np.transpose(rows))


@pytest.mark.parametrize("ocv_v", [OCV_V, LFP_LIKE_V], ids=["sloping", "flat"])
def test_short_interruptions_measure_the_circuit_over_soc(ocv_v):
    found = analyse_tests([logged(0.2, 0, ocv_v), logged(0.5, 0, ocv_v), logged(1, 8, ocv_v)], SPEC)
    assert (len(found.discharges), found.set_aside, found.r0_soc_percent) == (3, (), 50)
    assert found.r0_ohm == pytest.approx(circuit(50)[0], rel=0.02)
    measured = (found.ecm.soc_percent > 20) & (found.ecm.soc_percent < 90)
    r0_ohm, r1_ohm, tau_s = circuit(found.ecm.soc_percent[measured])
    assert found.ecm.r0_ohm[measured] == pytest.approx(r0_ohm, rel=0.02)
    assert found.ecm.r1_ohm[measured] == pytest.approx(r1_ohm, rel=0.15)
    assert found.ecm.c1_f[measured] == pytest.approx(tau_s / r1_ohm, rel=0.15)


def test_without_interruptions_r0_is_said_to_be_that_at_full_charge():
    found = analyse_tests([logged(0.2), logged(0.5)], SPEC)
    assert (found.r0_soc_percent, found.ecm.r0_measured_at_percent) == (100, (100,))
    assert found.r0_ohm == pytest.approx(circuit(100)[0], rel=0.02)
