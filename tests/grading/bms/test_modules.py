from dataclasses import replace

import numpy as np
import pytest

from estimation.analysis import analyse_tests
from estimation.errors import InputError
from grading.bms.modules import ModuleFinding, module_cells, module_findings, suspect_cells
from grading.bms.reading import Reading
from tests.packs import string_test


def test_layouts():
    assert module_cells("", 96) == []
    assert module_cells("8", 96)[-1] == range(89, 97)
    assert module_cells("3, 2,3", 8) == [range(1, 4), range(4, 6), range(6, 9)]
    for layout in ("7", "100", "8, 8", "0", "eight", "8,"):
        with pytest.raises(InputError):
            module_cells(layout, 96)


def test_a_suspect_cell_differs_by_more_than_rounding_can():
    cells_v = (3.70, 3.70, 3.66, 3.70, 3.64, None, 3.76)
    coarse = {5: "low", 6: "no reading", 7: "high"}
    assert suspect_cells(Reading(cells_v=cells_v, cell_step_v=0.02)) == coarse
    assert suspect_cells(Reading(cells_v=cells_v, cell_step_v=0.001)) == coarse | {3: "low"}


@pytest.mark.parametrize("step_v", [0.001, 0.02])
def test_the_weak_module_is_named_and_coarse_steps_show_no_resistance(step_v):
    spec, log = string_test(series=12, weak=6, soh_percent=85, weak_ratio=0.85)
    analysis = analyse_tests([replace(log, cell_voltages_v=np.floor(log.cell_voltages_v / step_v) * step_v)], spec)
    modules = module_findings(analysis, module_cells("4", 12))
    assert [module.verdict(0.6 * spec.rated_ah) for module in modules] == ["keep", "replace", "keep"]
    assert modules[0].low_ah < analysis.capacity_ah / 0.85 < modules[0].high_ah
    assert {cell.resistance_ohm is None for cell in analysis.cells} == {step_v == 0.02}


def test_a_module_is_kept_or_replaced_only_beyond_doubt():
    module = ModuleFinding(1, 1, 8, (), 36.0, 35.0, 37.0)
    assert [module.verdict(least_ah) for least_ah in (34, 36, 38)] == ["keep", "cannot tell", "replace"]
    assert replace(module, high_ah=None).verdict(50) == "cannot tell"
