"""A period's figures as a workbook."""

from collections.abc import Iterable
from typing import Any

from django.http import HttpResponse
from django.utils import timezone

from cellgrade.figures.labels import cautions, label_of, shown_lines
from cellgrade.figures.results import Amount, Figures, TypeAmount, Yield
from grading.decision.grades import GRADES
from grading.downloads import file_response
from grading.services.site import issuer
from reports.workbooks import CONTENT_TYPE, Sheet, workbook

_AMOUNT = {
    "units": "Units",
    "packs": "Packs",
    "modules": "Modules",
    "cells": "Cells",
    "rated_kwh": "Rated energy (kWh)",
    "measured_kwh": "Measured energy (kWh)",
    "units_measured": "Units measured",
    "mass_kg": "Known mass (kg)",
    "units_without_mass": "Units of unknown mass",
    "units_rated_by_nominal_voltage": "Units rated by nominal voltage",
    "units_counted_elsewhere": "Units whose kWh and kg count elsewhere",
    "units_without_shipment": "Units with no shipment",
    "units_simulated": "Units simulated",
}
_YIELD = ["Graded", *map(label_of, GRADES), "Yield (%)", "Rated energy (kWh)", "Yield by energy (%)", "Units simulated"]


def _amount(amount: Amount) -> list[Any]:
    """Its cells in a row. A value that is not known stays empty."""
    values = (getattr(amount, name) for name in _AMOUNT)
    return [None if value is None else round(value, 3) for value in values]


def _amounts(title: str, headings: list[str], rows: Iterable[tuple[list[Any], Amount]]) -> Sheet:
    table = [[*headings, *_AMOUNT.values()], *([*names, *_amount(amount)] for names, amount in rows)]
    return Sheet(title, table, frozen_at="B2")


def _of_types(title: str, heading: str, rows: list[TypeAmount]) -> Sheet:
    return _amounts(title, ["Type", heading], (([row.type, label_of(row.of)], row.amount) for row in rows))


def _yields(title: str, headings: list[str], rows: list[Yield]) -> Sheet:
    table: list[list[Any]] = [[*headings, *_YIELD]]
    for row in rows:
        names = {"Supplier": row.supplier or "Not known", "Type": row.type}
        shares = round(row.yield_percent, 1), round(row.rated_kwh, 3), round(row.energy_yield_percent, 1)
        table.append([*map(names.get, headings), row.units, *row.grades.values(), *shares, row.units_simulated])
    return Sheet(title, table, frozen_at="B2")


def _summary(figures: Figures) -> Sheet:
    about: list[list[Any]] = [
        ["Site", issuer().name],
        ["First day", figures.first_day],
        ["Last day", figures.last_day, None if figures.closed else "not over yet"],
        ["Time zone", figures.time_zone],
        ["Made on", timezone.localdate()],
        *[[caution] for caution in cautions(figures)],
        [],
    ]
    lines = _amounts("", ["Figure"], (([label_of(line)], amount) for line, amount in shown_lines(figures).items()))
    return Sheet("Summary", [*about, *lines.rows], header_rows=range(5, len(about) + 1))


def _channels(figures: Figures) -> Sheet:
    rows = [
        [one.channel, one.runs, round(one.hours, 2), round(one.use_percent, 1), "yes" if one.simulated else "no"]
        for one in figures.channels
    ]
    return Sheet("Channels", [["Channel", "Runs", "Hours in use", "Use (%)", "Simulated"], *rows], frozen_at="B2")


def workbook_response(figures: Figures) -> HttpResponse:
    lines = shown_lines(figures)
    steps = (([step.first_day, label_of(line)], step.lines[line]) for step in figures.steps for line in lines)
    sheets = [
        _summary(figures),
        _of_types("By type", "Figure", figures.lines_by_type),
        _amounts(f"By {figures.step}", ["From", "Figure"], steps),
        _yields("Yield by supplier", ["Supplier"], figures.yield_by_supplier),
        _yields("Yield by type", ["Type"], figures.yield_by_type),
        _yields("Yield by supplier and type", ["Supplier", "Type"], figures.yield_by_supplier_and_type),
        _amounts("Stock", ["Grade"], (([label_of(grade)], amount) for grade, amount in figures.stock.items())),
        _of_types("Stock by type", "Grade", figures.stock_by_type),
        _channels(figures),
    ]
    return file_response(workbook(sheets), f"figures {figures.first_day} to {figures.last_day}.xlsx", CONTENT_TYPE)
