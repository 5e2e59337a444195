"""Sheets in a legacy code page with hardly any text to tell it by."""

import pytest

from estimation.errors import InputError
from grading.readers import read_log, read_table
from grading.readers.fade_tables import read_capacities
from grading.readers.intake import read_intake
from tests.grading.readers.cycle import assert_is_the_cycle, text


@pytest.mark.parametrize(
    ("serial", "encoding"), [("가01", "cp949"), ("배터리-7", "cp949"), ("电池01", "gbk"), ("ÄÖ12", "cp1252")]
)
def test_a_serial_that_fits_two_code_pages_is_refused_with_both_readings(serial, encoding):
    content = f"serial\nA1\n{serial}\n".encode(encoding)
    (sound, doubtful), _ = read_intake(content, "lot")
    assert not sound.problems
    assert serial in doubtful.problems[0]
    assert "Save it as xlsx or UTF-8" in doubtful.problems[0]
    with pytest.raises(InputError, match=f"row 3.*{serial}"):
        read_table(content, "stock").text("serial", required=True)


@pytest.mark.parametrize(
    ("serial", "encoding"), [("Ä12", "cp1252"), ("Größe-1", "cp1252"), ("组1", "gbk"), ("電池01", "gbk")]
)
def test_a_serial_that_fits_one_code_page_is_read_with_a_warning(serial, encoding):
    (entry,), (warning,) = read_intake(f"serial\n{serial}\n".encode(encoding), "lot")
    assert (entry.cells, entry.problems) == ({"serial": serial}, [])
    assert f"{serial!r} was read as" in warning


@pytest.mark.parametrize(("serial", "encoding"), [("가01", "cp949"), ("电池01", "gbk"), ("电池01", "utf-8")])
def test_a_unit_in_the_header_settles_the_code_page(serial, encoding):
    (entry,), warnings = read_intake(f"serial,ACIR (mΩ)\n{serial},1.5\n".encode(encoding), "lot")
    assert (entry.cells, warnings) == ({"serial": serial, "acir_ohm": 0.0015}, [])


def test_japanese_headers():
    assert_is_the_cycle(read_log(text(header=["経過時間(s)", "電流(A)", "電圧(V)"]).encode("cp932"), "log"))


def test_what_an_input_method_types_is_tidied():
    (entry,), _ = read_intake("serial,visual\nA\u00a01,\uff50\uff41\uff53\uff53.\n".encode(), "lot")
    assert entry.cells == {"serial": "A 1", "visual": True}


def test_a_capacity_table_passes_its_doubt_on():
    warnings = []
    read_capacities("serial,cycle,capacity_ah\nÄ12,1,9\n".encode("cp1252"), "fade", 10, warnings=warnings)
    assert "'Ä12' was read as" in warnings[0]


@pytest.mark.parametrize(("serial", "encoding"), [("Ячейка-1", "cp1251"), ("電池セル-1", "cp932")])
def test_cyrillic_and_kana_are_not_taken_for_chinese(serial, encoding):
    table = read_table(f"serial,capacity_ah\n{serial},2\n".encode(encoding), "stock", expect=["serial"])
    assert table.text("serial", required=True) == [serial] and table.warnings
