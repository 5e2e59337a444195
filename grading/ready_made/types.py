"""The ready-made types. A figure that no source gave is left out.

None has a resistance when new: a data sheet's "at most" is no typical value, and would understate its growth.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from grading.ready_made import sources as by
from grading.ready_made.sources import Source


@dataclass(frozen=True)
class Figure:
    value: float | str
    source: Source
    # How it follows from the source, where that does not state it outright.
    derivation: str = ""


_Figures = Mapping[str, Figure]


@dataclass(frozen=True)
class ReadyMade:
    """`figures` are under the names of a battery type's fields."""

    key: str
    name: str
    manufacturer: str
    level: str
    figures: _Figures

    def facts(self) -> dict[str, object]:
        identity = {"name": self.name, "manufacturer": self.manufacturer, "level": self.level}
        return identity | {field: figure.value for field, figure in self.figures.items()}


def _from(source: Source, derivation: str = "", **values: float | str) -> dict[str, Figure]:
    return {field: Figure(value, source, derivation) for field, value in values.items()}


_LEAF_24 = _from(by.LEAF_2015, chemistry="lmo") | _from(by.LEAF_TESTS, cell_v_min=3.0, cell_v_max=4.2)
_LEAF_24_PAIRS = _LEAF_24 | _from(by.LEAF_2018, "2 × 32.5 Ah", rated_capacity_ah=65)
_LEAF_40 = _from(by.LEAF_2018, "2 × 56.3 Ah", rated_capacity_ah=112.6)
_LEAF_40 |= _from(by.LEAF_2018, chemistry="nmc", parallel=2)
_I3_60 = _from(by.I3_MANUAL, rated_capacity_ah=60) | _from(
    by.I3_MANUAL, "259 to 396 V over 96 cells", cell_v_min=2.7, cell_v_max=4.125
)
_I3_94 = _from(by.I3_CELL, chemistry="nmc", rated_capacity_ah=94)
_I3_120 = _from(by.I3_PACKS, chemistry="nmc", rated_capacity_ah=120)
_I3_MODULE = _from(by.I3_PACKS, series=12, parallel=1)
_I3_PACK = _from(by.I3_PACKS, series=96, parallel=1, module_layout="12")
_E78_PAIRS = _from(by.E78, chemistry="nmc") | _from(by.E78, "2 × 78 Ah", rated_capacity_ah=156)
_ZOE_40 = (
    _from(by.E63_CARS, chemistry="nmc")
    | _from(by.ZOE_40, rated_capacity_ah=131.2, parallel=2)
    | _from(by.ZOE_40, "240 to 403 V over 96 cells", cell_v_min=2.5, cell_v_max=4.198)
)

_ALL = (
    ReadyMade(
        "leaf-24-cell", "Nissan Leaf 24 kWh cell", "AESC", "cell",
        _LEAF_24 | _from(by.LEAF_2018, rated_capacity_ah=32.5) | _from(by.LEAF_2015, mass_kg=0.787),
    ),
    ReadyMade(
        "leaf-24-module", "Nissan Leaf 24 kWh module", "Nissan", "module",
        _LEAF_24_PAIRS | _from(by.LEAF_LAYOUT, series=2, parallel=2) | _from(by.LEAF_MODULE, mass_kg=3.8),
    ),
    ReadyMade(
        "leaf-24-pack", "Nissan Leaf 24 kWh pack", "Nissan", "pack",
        _LEAF_24_PAIRS | _from(by.LEAF_LAYOUT, series=96, parallel=2, module_layout="2")
        | _from(by.LEAF_PACKS, "of 2011 and 2012", mass_kg=294),
    ),
    ReadyMade(
        "leaf-40-module", "Nissan Leaf 40 kWh module", "Nissan", "module",
        _LEAF_40 | _from(by.LEAF_2018, "8 cells, in pairs", series=4),
    ),
    ReadyMade(
        "leaf-40-pack", "Nissan Leaf 40 kWh pack", "Nissan", "pack",
        _LEAF_40 | _from(by.LEAF_2018, series=96) | _from(by.LEAF_2018, "96 over 24 modules", module_layout="4")
        | _from(by.LEAF_PACKS, mass_kg=303),
    ),
    ReadyMade("i3-60-module", "BMW i3 60 Ah module", "BMW", "module", _I3_60 | _I3_MODULE),
    ReadyMade("i3-60-pack", "BMW i3 60 Ah pack", "BMW", "pack", _I3_60 | _I3_PACK | _from(by.I3_MANUAL, mass_kg=233)),
    ReadyMade("i3-94-cell", "BMW i3 94 Ah cell", "Samsung SDI", "cell", _I3_94),
    ReadyMade("i3-94-module", "BMW i3 94 Ah module", "BMW", "module", _I3_94 | _I3_MODULE),
    ReadyMade("i3-94-pack", "BMW i3 94 Ah pack", "BMW", "pack", _I3_94 | _I3_PACK | _from(by.I3_PACKS, mass_kg=256)),
    ReadyMade("i3-120-module", "BMW i3 120 Ah module", "BMW", "module", _I3_120 | _I3_MODULE),
    ReadyMade(
        "i3-120-pack", "BMW i3 120 Ah pack", "BMW", "pack", _I3_120 | _I3_PACK | _from(by.I3_PACKS, mass_kg=278)
    ),
    ReadyMade(
        "kona-64-pack", "Hyundai Kona 64 kWh pack", "Hyundai", "pack",
        _from(by.E63_CARS, chemistry="nmc") | _from(by.KONA, rated_capacity_ah=189.6, series=98, parallel=3),
    ),
    ReadyMade(
        "niro-64-pack", "Kia Niro 64 kWh pack", "Kia", "pack",
        _from(by.KONA, "the Kona's design, with another maker's cells", series=98, parallel=3),
    ),
    ReadyMade(
        "soul-27-pack", "Kia Soul 27 kWh pack", "Kia", "pack",
        _from(by.SOUL, chemistry="nmc") | _from(by.SOUL_LAYOUT, "96 cells at 360 V", series=96)
        | _from(by.SOUL, "192 cells over 96", parallel=2),
    ),
    ReadyMade(
        "model-s-module", "Tesla Model S 6s74p module", "Tesla", "module",
        _from(by.MODEL_S, chemistry="nca", rated_capacity_ah=233, series=6, parallel=74, mass_kg=25.6)
        | _from(by.MODEL_S, cell_v_min=2.8, cell_v_max=4.2),
    ),
    ReadyMade(
        "e78-cell", "VW ID.3 and Renault Zoe ZE50 cell (LGX E78)", "LG Chem", "cell",
        _from(by.E78, chemistry="nmc", rated_capacity_ah=78, mass_kg=1.073),
    ),
    ReadyMade(
        "meb-12s-module", "VW MEB 12s2p module", "Volkswagen", "module",
        _E78_PAIRS | _from(by.MEB_LAYOUT, "108s2p over 9 modules", series=12, parallel=2),
    ),
    ReadyMade(
        "meb-62-pack", "VW MEB 62 kWh pack", "Volkswagen", "pack",
        _E78_PAIRS | _from(by.MEB_LAYOUT, series=108, parallel=2)
        | _from(by.MEB_LAYOUT, "108 over 9 modules", module_layout="12") | _from(by.MEB_PACKS, mass_kg=376),
    ),
    ReadyMade("zoe-40-module", "Renault Zoe ZE40 module", "Renault", "module", _ZOE_40 | _from(by.ZOE_40, series=8)),
    ReadyMade(
        "zoe-40-pack", "Renault Zoe ZE40 pack", "Renault", "pack",
        _ZOE_40 | _from(by.ZOE_40, series=96, module_layout="8", mass_kg=305),
    ),
    ReadyMade(
        "zoe-50-pack", "Renault Zoe ZE50 pack", "Renault", "pack",
        _E78_PAIRS | _from(by.ZOE_PACKS, series=96, parallel=2, mass_kg=326),
    ),
    ReadyMade(
        "volt-2013-pack", "Chevrolet Volt 2013 pack", "Chevrolet", "pack",
        _from(by.VOLT, rated_capacity_ah=45, rated_energy_wh=16_500, series=96, mass_kg=197.3)
        | _from(by.VOLT, cell_v_min=3.0, cell_v_max=4.15) | _from(by.VOLT_CELLS, "288 cells over 96", parallel=3),
    ),
    ReadyMade("eve-lf105", "EVE LF105 cell", "EVE", "cell", _from(by.LF105, chemistry="lfp", rated_capacity_ah=105)),
    ReadyMade(
        "eve-lf280k", "EVE LF280K cell", "EVE", "cell",
        _from(by.LF280K, chemistry="lfp", rated_capacity_ah=280, rated_energy_wh=896, mass_kg=5.49)
        | _from(by.LF280K, cell_v_min=2.5, cell_v_max=3.65),
    ),
    ReadyMade(
        "lishen-202", "Lishen 202 Ah cell", "Lishen", "cell",
        _from(by.LISHEN_202, chemistry="lfp", rated_capacity_ah=202, mass_kg=3.95, cell_v_min=2.5, cell_v_max=3.65)
        | _from(by.LISHEN_202, "continuous, at room temperature", max_charge_a=202, max_discharge_a=202),
    ),
)  # fmt: skip
READY_MADE = {one.key: one for one in _ALL}
