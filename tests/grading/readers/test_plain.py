import gzip

import numpy as np
import pandas as pd
import pytest

from estimation.errors import InputError
from grading.readers import read_table
from tests.grading.readers.cycle import as_bytes, workbook

STOCK = pd.DataFrame({"serial": ["007", "1e3", "NA"], "capacity_ah": [2.5, 3.0, 1.25]})
CSV = STOCK.to_csv(index=False)
SAVED_AS = {
    "gzip": gzip.compress(CSV.encode()),
    "parquet": STOCK.to_parquet(),
    "later sheet": workbook(Notes=pd.DataFrame({"a": range(99)}), Stock=STOCK),
    "title and empty rows": "Stock, May\n\n" + CSV.replace("\n", "\n , \n"),
    "semicolons": ("sep=;\n" + STOCK.to_csv(index=False, sep=";", decimal=",")).encode("utf-16"),
    "other unit": 'Serial No.,Capacity (mAh)\n="007","2,500.0"\n1e3,3 Ah\nNA,1250\n',
    "units row": "SERIAL, CAPACITY\n, mAh\n007, 2500\n1e3, 3000\nNA, 1250\n",
    "joined": CSV.replace("NA,", "serial,capacity_ah\nNA,"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_saved_another_way_reads_the_same(form):
    table = read_table(as_bytes(SAVED_AS[form]), "stock", expect=["serial", "capacity_ah"])
    assert table.text("serial") == ["007", "1e3", "NA"]
    np.testing.assert_allclose(table.numbers("capacity_ah"), [2.5, 3, 1.25])


@pytest.mark.parametrize(
    ("note", "encoding"), [("외관 찌그러짐", "cp949"), ("外壳鼓包漏液", "gbk"), ("Gehäuse, größer", "cp1252")]
)
def test_a_code_page_is_told_from_the_cells(note, encoding):
    assert read_table(f"serial;note\n1;{note}\n".encode(encoding), "stock").text("note") == [note]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Title\n\n" + CSV.replace("3.0", "three"), "row 5, column 'capacity_ah': 'three' is not a number"),
        (CSV.replace("3.0", ""), "row 3, column 'capacity_ah': the cell is empty"),
        (CSV.replace("3.0", "3 V"), "row 3.*'3 V' is not a number"),
        (CSV.replace("3.0", "3,0"), "row 3 has more cells"),
        ('serial,capacity_ah\n1,"1,250"\n', "decimal comma or a thousands separator"),
        ("serial,capacity_ah,Capacity (Ah),capacity_ah\n1,2,3,4\n", "columns 2 and 4"),
        ("serial,weight\n1,2\n", "no column 'capacity_ah'. It has: 1 'serial', 2 'weight'"),
        ("serial,capacity_ah\n", "no rows"),
    ],
)
def test_an_error_names_file_place_and_cause(content, cause):
    with pytest.raises(InputError, match=f"^stock.*{cause}"):
        read_table(content.encode(), "stock", expect=["serial", "capacity_ah"]).numbers("capacity_ah")
