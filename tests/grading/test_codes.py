from datetime import date

import pytest

from grading.codes import CodeHint, decode


@pytest.mark.parametrize(
    ("code", "hint"),
    [
        ("001MB0A1234567A3F0000042", CodeHint("001", "module", "LFP", date(2020, 3, 15), False)),
        ("0abpe018c00000042rp", CodeHint("0AB", "pack", "NMC or NCA", date(2018, 12, 31), True)),
        ("001CZ0A1234567A2Y0000042", CodeHint("001", "cell", None, None, False)),
        ("001XB0A1234567A3F0000042", None),
        ("LEAF-0042", None),
    ],
)
def test_a_code_is_decoded_as_far_as_it_makes_sense(code, hint):
    assert decode(code) == hint
