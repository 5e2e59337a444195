import io
from datetime import date

import openpyxl
import pytest
from django.core.exceptions import PermissionDenied
from django.core.files.uploadedfile import SimpleUploadedFile

from estimation.errors import InputError
from grading.models import Battery, BatteryType, Event, Lot, Reading, SafetyCheck
from grading.services.batteries import set_status
from grading.services.evidence import void
from grading.services.intake import BadSheet, import_sheet

SHEET = """Serial,Type,Parent,Position,Manufactured on,Visual,Incident,Voltage (V),ACIR (mΩ),Note
007,cell,M1,1,2019-05-31,pass,,3.71,4.1,
008,cell,M1,2,2019-05-31,OK,,3.65,4.3,"scuffed, lightly"
M1,module,,,2019-05-31,pass,no,7.36,,
"""


@pytest.fixture(autouse=True)
def types(db):
    common = {"chemistry": "nmc", "rated_capacity_ah": 10, "cell_v_min": 3, "cell_v_max": 4.2}
    BatteryType.objects.create(name="cell", new_acir_ohm=0.004, **common)
    BatteryType.objects.create(name="module", level="module", series=2, **common)


def send(sheet, **options):
    content = sheet.encode() if isinstance(sheet, str) else sheet
    return import_sheet(**{"content": content, "name": "lot.csv", "lot": "L1", "actor": None} | options)


def counts():
    return [model.objects.count() for model in (Lot, Battery, SafetyCheck, Reading, Event)]


def workbook(rows, serial_format="General"):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Delivery note"])
    sheet = book.create_sheet("Cells")
    for row in rows:
        sheet.append(row)
        sheet.cell(sheet.max_row, 1).number_format = serial_format
    book.save(file)
    return file.getvalue()


SEMICOLONS = SHEET.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "plain": SHEET,
    "utf-16": SHEET.encode("utf-16"),
    "semicolons": SEMICOLONS.replace("2019-05-31", "31.05.2019").encode("utf-8-sig"),
    "title and empty rows": "Lot of 3 May\n\n" + SHEET.replace("\n", "\n,,,\n"),
    "units row": SHEET.replace(" (V)", "").replace(" (mΩ),Note", ",Note\n,,,,,,,V,mΩ,"),
    "upper case and a total": SHEET.upper() + "Total,,,,,,,14.72,8.4,\n",
    "day counts": SHEET.replace("2019-05-31", "43616"),
    "korean": SHEET.replace("Serial", "일련번호").replace("Voltage", "전압").replace("pass", "합격").encode("cp949"),
    "chinese": SHEET.replace("Serial", "序列号").replace("ACIR", "内阻").replace("pass", "合格").encode("gbk"),
    "xlsx": workbook(line.split(";") for line in SHEET.replace(",", ";").splitlines()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_sheet_registers_its_hierarchy_checks_and_readings(form):
    report = send(SAVED_AS[form])
    assert (report.batteries, report.checks, report.readings, report.new_lots) == (3, 7, 2, ["L1"])
    cell = Battery.objects.get(serial="007")
    assert (cell.parent.serial, cell.position, cell.lot.code) == ("M1", 1, "L1")
    assert cell.manufactured_on == date(2019, 5, 31)
    assert cell.readings.get().value == 0.0041
    assert cell.safetychecks.get(kind="incoming_voltage").value == 3.71
    assert cell.parent.safetychecks.get(kind="incident").passed


def test_zeros_that_only_the_cell_format_shows_are_kept():
    send(workbook([["Serial", "Voltage"], [7, 3.7], [120, 3.6]], serial_format="00000"), type="cell")
    assert {battery.serial for battery in Battery.objects.all()} == {"00007", "00120"}


def test_a_list_of_serials_alone_will_do():
    assert send("serial\n001\nA 2\n", type="cell").batteries == 2
    assert Battery.objects.filter(serial="A 2").exists()


def test_a_second_upload_adds_only_what_is_new(engineer):
    send(SHEET)
    void(evidence=Reading.objects.first(), reason="wrong cell", actor=engineer)
    before = counts()
    assert send(SHEET).already_registered == send(SAVED_AS["xlsx"]).already_registered == 3
    assert counts() == before
    report = send(SHEET.replace("4.3", "4.4") + "009,cell\n")
    assert (report.batteries, report.checks, report.readings) == (1, 0, 1)


BAD_ROWS = {
    "007,cell": "also in row 2",
    ",cell,,,,pass": "serial is empty",
    "a,brick": "no battery type 'brick'",
    "b,cell,M9": "M9 is not known",
    "c,cell,007": "cannot be part of a cell",
    "d,cell,M1,2": "taken by 008",
    "e,cell,,,2019-02-30": "not a date",
    "f,cell,,,2199-01-01": "in the future",
    "g,cell,,,,maybe": "neither pass nor fail",
    "h,cell,,,,,,3.7.1": "not a number",
    "i,cell,,,,,,3710": "millivolts",
    "j,cell,,,,,,,0.004": "Check the unit",
    "k,cell,,,,,,,-4": "not a possible value",
    "l,cell,,,,,,3,7,4,1": "more cells",
    "1.23457E+11,cell": "rounded by a spreadsheet",
    "../..,cell": "printable characters",
}


def test_a_dry_run_lists_each_bad_row_and_an_import_stores_none():
    sheet, before = SHEET + "\n".join(BAD_ROWS), counts()
    report = send(sheet, dry_run=True)
    assert [bad["row"] for bad in report.bad_rows] == list(range(5, 5 + len(BAD_ROWS)))
    for bad, cause in zip(report.bad_rows, BAD_ROWS.values(), strict=True):
        assert cause in " ".join(bad["problems"])
    with pytest.raises(BadSheet, match="16 bad row"):
        send(sheet)
    assert send(SHEET, dry_run=True).batteries == 3
    assert counts()[:4] == before[:4]


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("serial,acir\n1,4.1\n", "has no unit"),
        ("serial,manufactured\n1,03/04/2019\n", "day first or month first"),
        ("name,colour\n1,red\n", "no column 'serial'"),
    ],
)
def test_what_is_ambiguous_is_not_guessed(sheet, cause):
    with pytest.raises(InputError, match=cause):
        send(sheet, type="cell")


def test_a_known_serial_must_agree_with_its_record():
    send(SHEET)
    assert "with lot L1, not L2" in send(SHEET, lot="L2", dry_run=True).bad_rows[0]["problems"][0]


def test_a_failed_check_quarantines_at_once_and_reaches_the_parts():
    report = send(SHEET.replace("pass,no", "pass,yes"))
    assert [entry["serial"] for entry in report.quarantined] == ["M1"]
    assert Battery.objects.get(serial="M1").status == "quarantined"
    assert Battery.objects.get(serial="007").grade == "recycle"


def test_over_the_api(api, operator, viewer):
    def post(sheet, **fields):
        body = {"file": SimpleUploadedFile("lot.csv", sheet.encode()), "lot": "L1", **fields}
        return api(operator).post("/api/v1/intake-sheets/", body, format="multipart")

    assert post(SHEET + "x,brick\n", dry_run=True).json()["bad_rows"][0]["row"] == 5
    assert "brick" in post(SHEET + "x,brick\n").json()["error"]["fields"]["rows.5"][0]
    assert [post(SHEET).status_code for _ in range(2)] == [201, 200]
    with pytest.raises(PermissionDenied):
        send(SHEET, actor=viewer)


def test_a_sheet_sets_the_location_of_registered_batteries():
    def where():
        return [battery.location for battery in Battery.objects.order_by("serial")]

    send(SHEET)
    stocktake = "Serial,Location\n007,bay 2\nM1,Bay 1\n"
    checked = send(stocktake, dry_run=True)
    assert (checked.moved, checked.new_locations, where()) == (2, ["Bay 1", "bay 2"], ["", "", ""])
    assert send(stocktake).moved == 2 and where() == ["bay 2", "Bay 1", "Bay 1"]
    before = counts()
    assert send(stocktake).moved == 0 and counts() == before
    with pytest.raises(BadSheet, match="Row 3: There is no location"):
        send("Serial,Location\n007,Bay 1\n008,CGLOC999999\n")
    set_status(battery=Battery.objects.get(serial="M1"), status="shipped", actor=None)
    assert "shipped" in send("Serial,Location\n008,Bay 1\n").warnings[-1] and where()[1] == ""


def test_a_registered_battery_gains_its_origin_and_what_is_left_out_is_named():
    send("serial,type,origin\nA,cell,\nB,cell,Van 1\n")
    sheet = "serial,origin,note,temperature_c\nA,Car 7,dusty,\nB,Van 2,,21\n"
    assert len(send(sheet, dry_run=True).warnings) == 4 and Battery.objects.get(serial="A").origin == ""
    said = " ".join(send(sheet).warnings)
    assert dict(Battery.objects.values_list("serial", "origin")) == {"A": "Car 7", "B": "Van 1"}
    assert "is not changed: B." in said and "check, and is left out for: A." in said and "are left out for: B." in said
    send(sheet)
    assert Event.objects.get(kind="battery.changed").data == {"changes": {"origin": ["", "Car 7"]}}


def test_a_dangerous_reading_quarantines_at_once_as_it_does_when_typed():
    sheet = "serial,self_discharge_percent,temperature_c\nshorted,40,25\nhot,1,90\nsound,1,25\n"
    for dry_run in (True, False):
        report = send(sheet, type="cell", dry_run=dry_run)
        assert [entry["serial"] for entry in report.quarantined] == ["shorted", "hot"]
    statuses = dict(Battery.objects.values_list("serial", "status"))
    assert statuses == {"shorted": "quarantined", "hot": "quarantined", "sound": "received"}
