"""Every recorded reply, written as a log and read as a user would."""

import json

import pytest

from grading.bms.decoding import read_bms_log
from grading.bms.logs import CanLog

PACKS = {"79B": "nissan-leaf", "7E4": "hyundai-kia", "6F1": "bmw-i3", "17FC007B": "vw-meb"}
NAMES = {
    "temp_max_c": "highest_temperature_c",
    "temp_min_c": "lowest_temperature_c",
    "temps_c": "temperatures_c",
    "cell_max_v": "highest_cell_v",
    "cell_max_no": "highest_cell",
    "cell_min_v": "lowest_cell_v",
    "cell_min_no": "lowest_cell",
    "soc_display_percent": "displayed_soc_percent",
    "max_deterioration_percent": "worst_deterioration_percent",
    "min_deterioration_percent": "least_deterioration_percent",
}
TRIPLES = {
    "cell_ah_min_max_mean": ("capacity_ah", "highest_cell_ah", "mean_cell_ah"),
    "cell_v_min_max_mean": ("lowest_cell_v", "highest_cell_v", "mean_cell_v"),
}


def decoded(reading, key, expected):
    cells = dict(enumerate(reading.cells_v or (), 1))
    if key == "cells_v":
        return [cells.get(expected.get("first_cell", 1) + slot) for slot in range(len(expected[key]))]
    if key == "cell_v":
        return cells.get(expected["cell"])
    if key == "isolation_kohm":
        return reading.insulation_ohm and reading.insulation_ohm / 1000
    if key in TRIPLES:
        return [getattr(reading, name) for name in TRIPLES[key]]
    return getattr(reading, NAMES.get(key, key))


def without_artefacts(exchange, expected):
    """The data's own answers give numbers for a few sentinels and garbled bytes. Those must be no reading."""
    sound = dict(expected)
    if len(exchange["frames"][-1].split()[1]) > 16:
        # Two lines ran together, so that the ID 7EC reads as a cell of 4.72 V, or 3000 kΩ as 11.
        cut = exchange["frames"][-1].split()[1][:-19]
        if "isolation_kohm" in sound:
            sound["isolation_kohm"] = None
        if len(cells := sound.get("cells_v", ())) == 32:
            kept = 20 + len(cut) // 2 - 1
            sound["cells_v"] = cells[:kept] + [None] * (32 - kept)
    if (sound.get("soc_percent") or 0) > 150:
        sound["soc_percent"] = None
    if sound.get("cell_v_min_max_mean") == [6.5535] * 3:
        sound["cell_v_min_max_mean"] = [None] * 3
    if capacities := sound.get("cell_ah_min_max_mean"):
        sound["cell_ah_min_max_mean"] = [ah if 0 < ah < 600 else None for ah in capacities]
    return sound


def test_every_recorded_reply_decodes_as_expected_or_is_refused(shared_data, tmp_path):
    folder, log = shared_data / "bms", tmp_path / "reply.log"
    wrong, count, amended = [], 0, 0
    for name, answers in json.loads((folder / "expected.json").read_text()).items():
        for exchange, expected in zip(json.loads((folder / name).read_text()), answers["exchanges"], strict=True):
            log.write_text("".join(f"(1.0) can0 {frame.replace(' ', '#')}\n" for frame in exchange["frames"]))
            reading = read_bms_log(CanLog(log), PACKS[exchange["tx"]])
            count += 1
            if "refuse" in expected:
                wrong += [] if reading.is_empty else [(name, exchange, reading)]
                continue
            amended += (sound := without_artefacts(exchange, expected)) != expected
            for key in expected.keys() - {"first_cell", "cell"}:
                if (found := decoded(reading, key, expected)) != pytest.approx(sound[key], abs=0.0051):
                    wrong.append((name, exchange, key, found, expected[key]))
    assert (count, amended) == (1488, 40)
    assert not wrong
