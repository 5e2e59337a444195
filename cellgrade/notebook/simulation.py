"""What a model predicts: its voltage under a load, its runtime, its ratings and its impedance."""

from functools import partial

from cellgrade.notebook.inputs import (
    ModelSource,
    Source,
    as_file,
    as_map,
    check_percent,
    check_positive,
    check_temperature,
)
from cellgrade.notebook.marks import marked
from cellgrade.notebook.models import cell_model, cell_or_pack
from cellgrade.notebook.result import Result, write_samples
from estimation.cell import resistances
from estimation.cell.packs import impedance_1khz_ohm
from estimation.cell.profiles import follow
from estimation.cell.runtime import runtime as steady_runtime
from estimation.cell.tables import REFERENCE_C
from estimation.plain import plain
from grading.deferred import pd
from grading.readers.profiles import read_profile_file

_COLUMNS = ("time_s", "voltage_v", "soc_percent", "current_a", "temperature_c")


def simulate(
    model: ModelSource,
    load: Source,
    *,
    initial_soc_percent: float = 100.0,
    ambient_c: float | None = None,
    column_map: str | None = None,
) -> Result:
    """Predicts a battery's voltage, SOC and temperature under a load, as `cellgrade simulate` does.

    Args:
        model: A model, or the path of its file.
        load: A path or a DataFrame: a log, or a plan with `time_s` and either `current_a` or `power_w`. In a plan,
            a discharge is negative, and each value holds over the interval that ends at its row.
        initial_soc_percent: The SOC at the first row.
        ambient_c: By default the temperature is as logged, or else 25 °C.
        column_map: As for `read_log`.

    Returns:
        The table `samples`, with a row for each row of the load, which `save` writes as CSV. The figures include
        `final_soc_percent`, `cut_off_at_s` and, for a log, `rms_error_v`.

    Example:
        >>> cell = cellgrade.typical_model(cellgrade.cell_spec(60, "nmc"))
        >>> run = cellgrade.simulate(cell, pd.DataFrame({"time_s": range(3601), "current_a": -30}))
        >>> round(run.final_soc_percent), len(run.samples)
        (50, 3601)
    """
    check_percent(initial_soc_percent=initial_soc_percent)
    check_temperature(ambient_c=ambient_c)
    battery = cell_or_pack(model)
    profile, warnings = read_profile_file(as_file(load), as_map(column_map))
    run, figures = follow(battery, profile, float(initial_soc_percent), ambient_c)
    groups_v = () if run.group_voltage_v is None else run.group_voltage_v.T
    samples = pd.DataFrame(
        {name: getattr(run, name) for name in _COLUMNS}
        | {f"group_{number}_v": group_v for number, group_v in enumerate(groups_v, start=1)}
    )
    figures["warnings"] = warnings + figures["warnings"]
    return Result(
        figures, tables={"samples": marked(samples, simulated=True)}, writer=partial(write_samples, samples, decimals=6)
    )


def runtime(
    model: ModelSource,
    *,
    current_a: float | None = None,
    power_w: float | None = None,
    initial_soc_percent: float = 100.0,
    final_soc_percent: float = 0.0,
    cut_off_v: float | None = None,
    ambient_c: float = REFERENCE_C,
) -> Result:
    """Predicts how long a battery carries a steady discharge.

    Args:
        model: A model, or the path of its file.
        current_a: The size of the load, above zero.
        power_w: The size of the load, instead of a current.
        initial_soc_percent: The SOC at the start.
        final_soc_percent: The SOC at which the discharge ends, unless the cut-off voltage comes first.
        cut_off_v: The cut-off voltage of one cell. By default it is the model's.
        ambient_c: The temperature of the air.

    Returns:
        `runtime_s`, `delivered_ah`, `delivered_wh`, `peak_temperature_c` and what the discharge was `ended_by`.

    Example:
        >>> cell = cellgrade.typical_model(cellgrade.cell_spec(60, "nmc"))
        >>> round(cellgrade.runtime(cell, current_a=30, final_soc_percent=50).runtime_s)
        3600
    """
    check_positive(current_a=current_a, power_w=power_w, cut_off_v=cut_off_v)
    check_temperature(ambient_c=ambient_c)
    found = steady_runtime(
        cell_or_pack(model),
        current_a=current_a,
        power_w=power_w,
        initial_soc_percent=initial_soc_percent,
        final_soc_percent=final_soc_percent,
        cut_off_v=cut_off_v,
        ambient_c=ambient_c,
    )
    return Result(plain(found))


def ratings(model: ModelSource, *, temperature_c: float = REFERENCE_C) -> pd.DataFrame:
    """Gives a model's resistances and 10 s pulse power, with a row for each of several SOCs.

    The power is limited by voltage alone. The maker's current limit may be far lower.

    Args:
        model: A model, or the path of its file.
        temperature_c: The battery's temperature.

    Example:
        >>> table = cellgrade.ratings(cellgrade.typical_model(cellgrade.cell_spec(60, "nmc")))
        >>> table.discharge_power_w.is_monotonic_increasing
        True
    """
    check_temperature(temperature_c=temperature_c)
    return pd.DataFrame(resistances.ratings(cell_model(model), temperature_c))


def impedance(
    model: ModelSource,
    *,
    soc_percent: float = 50.0,
    temperature_c: float = REFERENCE_C,
    acir_ohm: float | None = None,
    normal_ratio: float | None = None,
) -> Result:
    """Gives the magnitude of a model's impedance at 1 kHz, and compares it with an AC meter's reading.

    Args:
        model: A model, or the path of its file.
        soc_percent: The battery's SOC.
        temperature_c: The battery's temperature.
        acir_ohm: The meter's reading in that state.
        normal_ratio: The usual ratio of model to meter for this type of battery.

    Returns:
        `impedance_1khz_ohm`, and with a reading the `meter_ratio`, with a warning if that is unusual.

    Example:
        >>> cell = cellgrade.typical_model(cellgrade.cell_spec(60, "nmc"), r0_ohm=0.001)
        >>> round(cellgrade.impedance(cell, acir_ohm=0.0008).meter_ratio, 2)
        1.25
    """
    check_percent(soc_percent=soc_percent)
    check_temperature(temperature_c=temperature_c)
    check_positive(acir_ohm=acir_ohm, normal_ratio=normal_ratio)
    magnitude_ohm = impedance_1khz_ohm(cell_or_pack(model), soc_percent, temperature_c)
    figures, warning = {"impedance_1khz_ohm": magnitude_ohm}, None
    if acir_ohm:
        figures["meter_ratio"], warning = resistances.compare_with_meter(magnitude_ohm, acir_ohm, normal_ratio)
    return Result({**figures, "warnings": [warning] if warning else []})
