"""The files that any list of batteries can be downloaded as."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from django.db.models import QuerySet
from django.http import HttpResponse

from grading.downloads import file_response
from grading.models import Battery
from grading.services.lots import battery_rows, summarise_lot
from grading.services.selections import require_at_most
from reports import workbooks
from reports.labels import labels_of
from reports.lot_tables import COLUMNS, lot_csv, lot_xlsx
from reports.lots import valid_certificates_of

# Outliers are judged within a lot, and a list may hold only part of one.
_COLUMNS = {key: title for key, title in COLUMNS.items() if key != "outlier"} | {"lot_code": "Lot"}


def _rows(batteries: QuerySet[Battery]) -> list[dict[str, Any]]:
    numbers = dict(valid_certificates_of(batteries).values_list("battery", "number"))
    return [row | {"certificate": numbers.get(row["id"]), "outlier": False} for row in battery_rows(batteries)]


def _csv(batteries: QuerySet[Battery]) -> bytes:
    return lot_csv(_rows(batteries), _COLUMNS)


def _xlsx(batteries: QuerySet[Battery]) -> bytes:
    rows = _rows(batteries)
    return lot_xlsx(rows, summarise_lot(rows), _COLUMNS)


def _labels(batteries: QuerySet[Battery]) -> bytes:
    return labels_of(batteries.order_by("location", "serial"))


@dataclass(frozen=True)
class ListFile:
    name: str
    content_type: str
    make: Callable[[QuerySet[Battery]], bytes]
    most_batteries: int

    def response(self, batteries: QuerySet[Battery]) -> HttpResponse:
        require_at_most(batteries, self.most_batteries)
        return file_response(self.make(batteries), self.name, self.content_type)


LIST_FILES = {
    "labels": ListFile("labels.pdf", "application/pdf", _labels, 2_000),
    "csv": ListFile("batteries.csv", "text/csv", _csv, 100_000),
    "xlsx": ListFile("batteries.xlsx", workbooks.CONTENT_TYPE, _xlsx, 10_000),
}
