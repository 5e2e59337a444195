"""One made-up test of a 2 Ah cell (rest, discharge, rest, charge) and ways to write it down."""

import io

import numpy as np
import pandas as pd
import pytest

from estimation.spec import CellSpec

SPEC = CellSpec.create(2, "nmc")
T, A, V = "Time (s)", "Current (A)", "Voltage (V)"
STEP = np.repeat([1, 2, 3, 4], [30, 180, 30, 180])
TIME = np.arange(1, 421) * 20.0
CURRENT = np.select([STEP == 2, STEP == 4], [-2.0, 2.0])
NET = np.cumsum(CURRENT) * 20 / 3600
VOLTAGE = (4.1 + NET / 2 + CURRENT * 0.03).round(4)
CLEAN = pd.DataFrame({T: TIME, A: CURRENT, V: VOLTAGE})
STEP_TIME = CLEAN.groupby(STEP).cumcount().to_numpy() * 20.0 + 20
STEP_AH = STEP_TIME * abs(CURRENT) / 3600
CHARGED, DISCHARGED = (np.cumsum(np.maximum(way * CURRENT, 0)) * 20 / 3600 for way in (1, -1))


def text(frame=CLEAN, **options):
    return frame.to_csv(index=False, **options)


def changed(columns, without=(), drop=()):
    return text(CLEAN.drop(columns=list(without)).assign(**columns).drop(drop if len(drop) else []))


def table(columns, **options):
    return text(pd.DataFrame(columns), **options)


def stamps(start="2024-05-01 23:00", form="%Y-%m-%d %H:%M:%S", shift=0):
    return (pd.Timestamp(start) + pd.to_timedelta(TIME + shift, unit="s")).strftime(form)


def clock(seconds, form="{h}:{m:02}:{s:02}"):
    return [form.format(h=int(one // 3600), m=int(one // 60 % 60), s=int(one % 60)) for one in seconds]


def states(rest, discharge, charge):
    return np.array([rest, rest, discharge, rest, charge])[STEP]


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return file.getvalue()


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def codes(messages):
    return [message.code for message in messages]


def assert_is_the_cycle(log):
    series = log.series
    assert series.charge_ah().min() == pytest.approx(-2, rel=0.004)
    assert series.charge_ah()[-1] == pytest.approx(0, abs=0.01)
    assert np.ptp(series.time_s) == pytest.approx(8380, abs=20)
    assert (series.voltage_v.min(), series.voltage_v.max()) == pytest.approx((3.04, 4.16), abs=0.004)
    assert np.abs(series.current_a).max() == pytest.approx(2)
    assert not log.holds
