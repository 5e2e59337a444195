"""`cellgrade station check`, and drivers that come as plug-ins."""

import textwrap
from datetime import date

import pytest

from instruments.drivers import base
from instruments.drivers.registry import installed_drivers
from instruments.models import Channel, Instrument, Station
from instruments.virtual.twins import CYCLER_TWINS
from tests.instruments.rig import fresh, new_battery, once, procedure, pulse, queue, run, tamper


def results(cli, *options, status=0):
    answer = cli.json("station", "check", *options, status=status)
    assert answer["passed"] == (status == 0)
    return {found["instrument"]: found for found in answer["instruments"]}


@pytest.mark.parametrize("driver", CYCLER_TWINS)
def test_each_cycler_is_named_and_goes_on_without_current_and_off(wire, cli, driver):
    twin, seen_a = wire(new_battery(), driver=driver), []
    once(twin, lambda: twin.live, lambda: seen_a.append(twin.terminals()[1]))
    found = results(cli)
    assert found["S1 cycler"]["identity"] == twin.identity and "25.2 °C" in found["S1 logger"]["detail"]
    assert (twin.live, [result["passed"] for result in found.values()]) == (False, [True] * 3)
    assert seen_a == ([] if driver == "keysight-rp7900-sds" else [0])


def test_each_fault_is_named_and_an_output_that_stays_on_locks_its_channel(wire, station, cli):
    stuck, _, busy = (wire(new_battery(serial)) for serial in "ABC")
    once(stuck, lambda: stuck.live, lambda: setattr(stuck, "_command", lambda text: None))
    del station.loggers["A"].wires[101]
    station.meters["B"].identity = "HIOKI,BT3561A,0,V1.00"
    Instrument.objects.filter(name="B logger").update(calibration_due=date(2020, 1, 1))
    queue(station.channels["C"].simulates)
    found = results(cli, "bench", status=1)
    problems = {"A cycler": "now locked", "A logger": "has failed", "B meter": "60 V", "B logger": "calibration"}
    assert {name for name, result in found.items() if result["passed"] is False} == set(problems)
    assert all(problem in found[name]["detail"] for name, problem in problems.items())
    assert found["C cycler"]["passed"] is None and busy.words["SYST:COMM:MON:ACT"] == "OFF"
    assert [bool(fresh(channel).alarm) for channel in station.channels.values()] == [True, False, False]


def test_current_that_was_seen_after_off_locks_the_channel_even_if_it_then_stops(wire, cli, monkeypatch):
    monkeypatch.setattr(base, "SETTLE_S", 0.05)
    twin = wire(new_battery())
    Channel.objects.update(max_current_a=50)
    once(twin, lambda: twin.live, lambda: setattr(twin, "_off_a", lambda: -0.9))  # Too little to trip it.
    tamper(twin, lambda line: line == "*IDN?" and twin.live, lambda reply: delattr(twin, "_off_a") or reply)
    assert "now locked" in results(cli, status=1)["S1 cycler"]["detail"] and Channel.objects.get().alarm


def test_zero_adjust_needs_shorted_probes_and_then_holds(wire, station, cli):
    twin, meter = wire(battery := new_battery()), station.meters["S1"]
    meter.offset_ohm = 60e-6
    assert "Short them" in cli.text("station", "check", "--zero-adjust", status=1)
    meter.probes = "shorted"
    assert "Zero-adjusted" in cli.text("station", "check", "--zero-adjust")
    meter.probes = "battery"
    assert run(queue(battery, "incoming")).battery.readings.get().value == pytest.approx(
        twin.battery.acir_ohm, rel=0.001
    )


def test_a_station_that_is_unknown_or_elsewhere_is_refused(db, cli):
    Station.objects.create(name="far", host="another-pc.invalid")
    assert "no station near" in cli.error("station", "near")
    assert "wired to another-pc.invalid" in cli.error("station", "check", "far")
    assert "no instrument" in cli.error("station", "check")


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """An installed package that declares one good driver and two bad ones."""
    module = """
        from instruments.drivers.ea_psb import EaPsb

        class Rebadged(EaPsb):
            models = ("ACME 1",)
    """
    (tmp_path / "acme_driver.py").write_text(textwrap.dedent(module))
    (metadata := tmp_path / "acme_driver-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: acme-driver\nVersion: 1.0\n")
    entries = ["acme = acme_driver:Rebadged", "broken = acme_driver:Missing", "ea-psb = acme_driver:Rebadged"]
    (metadata / "entry_points.txt").write_text("\n".join(["[cellgrade.drivers]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)
    installed_drivers.cache_clear()
    yield
    installed_drivers.cache_clear()


def test_a_plug_in_runs_a_job_and_a_bad_one_is_left_out(plug_in, wire):
    twin = wire(battery := new_battery())
    twin.identity = f"Acme,ACME 1,{twin.serial},1.0"
    cycler = Channel.objects.get().cycler
    cycler.driver = "acme"
    cycler.full_clean()
    cycler.save()
    assert run(queue(battery, procedure(pulse(-1, 5)))).state == "done"
    assert "broken" not in installed_drivers() and installed_drivers()["ea-psb"].models == ("PSB",)
