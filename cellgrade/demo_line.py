"""The demo's second half: models learnt from earlier cells put new ones on the ladder, and packs are built."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cellgrade.commands.output import print_table
from cellgrade.demo import CELL, receive
from grading.models import BatteryType, Lot, Measurement, Reading
from grading.models.evidence import Source
from grading.models.screening import ScreeningModel
from grading.services.assessments import assess
from grading.services.evidence import record_reading
from grading.services.matching import propose_packs
from grading.services.measurements import store_measurement
from grading.services.packs import accept_packs
from grading.services.screening import activate_model, train_model
from grading.services.verification import REFERENCE_CELLS, setup_of, verification_of
from instruments.demo import VirtualUnit
from instruments.models import Instrument, Station
from instruments.services.procedures import find_procedure, plan_for
from instruments.services.rung_hours import rung_hours
from instruments.virtual.dry_run import run_on_twins
from instruments.virtual.logs import two_stage_log

STATION = "demo"
TYPE_NAME = "Demo screened cell"
EARLIER_CELLS = 20
# Serial suffix and the simulated truth: SOH, and the charge that it arrives with. S4 lies on the limit of grade A,
# and S6 arrives with less charge than any cell that was pulsed.
NEW_CELLS = [("S1", 92, 38), ("S2", 88, 61), ("S3", 86, 47), ("S4", 80, 55), ("S5", 75, 42), ("S6", 90, 7)]
SERIES, PARALLEL = 3, 2

Table = list[tuple[Any, ...]]


def _line_lot(code: str, name: str = "LINE") -> Lot:
    return Lot.objects.get_or_create(code=f"{code}-{name}", defaults={"supplier": "Simulated"})[0]


def _unit(lot: Lot, suffix: str, soh_percent: float, soc_percent: float, resistance_factor: float = 1.0) -> VirtualUnit:
    kind = BatteryType.objects.get_or_create(name=TYPE_NAME, defaults=CELL)[0]
    resistance_ratio = resistance_factor * (1 + 0.008 * (100 - soh_percent))
    battery = receive(lot, suffix, kind)
    return VirtualUnit(battery, soh_percent, resistance_ratio, soc_percent, driver="keysight-rp7900")


def record_both_tests(unit: VirtualUnit, socs_percent: Sequence[float]) -> None:
    """As if it had been screened at each of these charges, and then had its capacity tested."""
    common: dict[str, Any] = {"battery": unit.battery, "simulated": True, "source": Source.SITE, "actor": None}
    plan = plan_for(find_procedure("screening").definition, unit.battery.type)
    station = Station.objects.get_or_create(name=STATION, simulated=True)[0]
    meter = Instrument.objects.filter(station=station, role="meter").latest("id")
    on_bench = common | {
        "format": "simulated",
        "instruments": [{"role": "cycler", "model": "Simulated cycler", "serial": "", "station": station.pk}],
    }
    for seed, soc_percent in enumerate(socs_percent, start=round(1e3 * unit.soh_percent)):
        # On the kind of bench that will screen the new cells: a model declines the pulses of one with other timing.
        series = run_on_twins(plan, replace(unit, soc_percent=soc_percent).simulated(), unit.driver, seed)
        purpose = Measurement.Purpose.CHARACTERISATION
        store_measurement(series=series, name="Screening", purpose=purpose, **on_bench)
    arriving = replace(unit, soc_percent=3).simulated()
    acir: dict[str, Any] = {"value": arriving.acir_ohm, "temperature_c": 25, "instruments": [meter.record()]}
    record_reading(kind=Reading.Kind.ACIR, reassess=False, **acir, **common)
    if unit.battery.type.screening_models.exists():
        assess(battery=unit.battery, actor=None)
    store_measurement(series=two_stage_log(arriving), name="Two-stage test", **on_bench)
    assess(battery=unit.battery, actor=None)


def learn_from_earlier_cells(code: str) -> None:
    print(f"Learning to screen from {EARLIER_CELLS} simulated cells that had both tests", flush=True)
    lot, random = _line_lot(code, "EARLIER"), np.random.default_rng(1)
    for number, soh_percent in enumerate(np.linspace(96, 62, EARLIER_CELLS).tolist(), start=1):
        unit = _unit(lot, str(number), soh_percent, 50, resistance_factor=random.lognormal(0, 0.008))
        record_both_tests(unit, random.uniform([30, 44, 56], [44, 56, 70]).tolist())
    for kind in ScreeningModel.Kind:
        model = train_model(type=unit.battery.type, simulated=True, kind=kind, actor=None)
        activate_model(model=model, actor=None)
        error, coverage = model.accuracy["mape_percent"], model.accuracy["coverage_percent"]
        held_out = f"{error:.1f} % error, {coverage:.0f} % inside the interval"
        print(f"Activated {model}: on held-out cells {held_out}", flush=True)


def measure_references(code: str) -> None:
    """The new lot's first cells, which prove the models there and check them for the day."""
    lot, random = _line_lot(code), np.random.default_rng(2)
    for number, soh_percent in enumerate(np.linspace(93, 68, REFERENCE_CELLS).tolist(), start=1):
        unit = _unit(lot, f"R{number}", soh_percent, 50, resistance_factor=random.lognormal(0, 0.008))
        record_both_tests(unit, [random.uniform(38, 62)])
    for model in unit.battery.type.screening_models.filter(state=ScreeningModel.State.ACTIVE):
        setup = setup_of(unit.battery.measurements.latest("id"))
        if found := verification_of(model, setup).correction:
            print(
                f"{found.cells} reference cells of {lot} correct {model} by {-found.bias_points:+.1f} points",
                flush=True,
            )


def receive_new_cells(code: str) -> list[VirtualUnit]:
    lot = _line_lot(code)
    return [_unit(lot, *cell) for cell in NEW_CELLS]


def show_triage(units: Sequence[VirtualUnit]) -> None:
    rows: Table = [("Serial", "Estimated SOH", "Then", "Minutes", "Grade")]
    for battery in (unit.battery for unit in units):
        found = battery.screenings.exclude(soh_percent=None).order_by("model__kind").first()
        battery.refresh_from_db()
        if found and found.measured_soh_percent is None:
            outcome = f"graded on the {found.model.kind}"
        else:
            why = "random check" if found and found.drawn_for_check else "in doubt"
            outcome = f"{why}: measured {battery.soh_percent:.1f} % in two stages"
        estimate = f"{found.soh_percent:.1f} % ({found.low:.1f} to {found.high:.1f})" if found else "declined"
        minutes = sum(log.duration_s for log in battery.measurements.all()) / 60
        rows.append((battery.serial, estimate, outcome, round(minutes), battery.grade))
    assert battery.lot is not None
    hours = rung_hours(battery.lot)
    spent = (
        f"{hours.pulses:.1f} on pulses, {hours.short_curves:.1f} on short curves, {hours.two_stage:.1f} on two stages"
    )
    print(f"\nThe ladder's channel hours: {spent}")
    print_table(rows)


def build_packs(kind: BatteryType) -> None:
    """Propose packs from the stock and accept the first, which leaves the others to try in the admin."""
    proposal = propose_packs(type=kind, series=SERIES, parallel=PARALLEL, simulated=True, actor=None)
    accept_packs(proposal=proposal, serials={1: ""}, actor=None)
    rows: Table = [("Pack", "Grade", "Usable", "Limiting group", "AC-IR", "Accepted as")]
    for pack in proposal.packs.all():
        figures = pack.prediction
        energy, resistance = f"{figures['usable_wh']:.0f} Wh", f"{1e3 * figures['resistance_ohm']:.2f} mOhm"
        rows.append((pack.number, pack.cells[0]["grade"], energy, figures["limiting_group"], resistance, pack.battery))
    print(f"\n{proposal}, with {len(proposal.leftovers)} cells left over")
    print_table(rows)
