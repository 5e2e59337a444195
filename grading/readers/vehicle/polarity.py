"""Settles which sign a log gives to discharge."""

import numpy as np

from estimation.c_rates import dwell_s
from estimation.history.drive import Drive, blocks
from estimation.messages import Message
from grading.readers.vehicle.layouts import App
from grading.readers.wording import ReadNote, ReadWarning

_WINDOW_S = 60
_CLEAR_CORRELATION = 0.35


def discharge_sign(drive: Drive, app: App, stated: int | None) -> tuple[int, list[Message]]:
    """+1 if the log's discharge is positive, -1 if negative, and what the user should know."""
    shown, evidence = _shown_sign(drive)
    if stated:
        contradicted = shown == -stated
        return stated, [ReadWarning.STATED_SIGN_DOUBTED(evidence=evidence)] if contradicted else []
    if shown:
        return shown, [ReadNote.SIGN_REVERSED(evidence=evidence)] if shown > 0 else []
    # A vehicle always draws more than it regenerates.
    positive, negative = (np.abs(drive.current_a.sum(where=sign * drive.current_a > 0)) for sign in (1, -1))
    if app.discharge_sign is None and negative >= positive:
        return -1, []
    assumed = app.discharge_sign or (1 if positive > 1.3 * negative > 0 else -1)
    return assumed, [ReadWarning.SIGN_ASSUMED(sign="positive" if assumed > 0 else "negative")]


def unsigned(drive: Drive) -> list[Message]:
    """A warning if the log gives the size of the current alone."""
    if drive.soc_percent is None or drive.current_a.min() < 0 < drive.current_a.max():
        return []
    charge, soc = _changes(drive, "soc")
    against = -np.nansum(soc, where=charge * soc < 0) * np.sign(charge.sum())
    if against < max(3, 0.2 * np.nansum(np.abs(soc))):
        return []
    return [ReadWarning.UNSIGNED_CURRENT()]


def _shown_sign(drive: Drive) -> tuple[int, str]:
    tests = (
        ("the SOC trend", "soc"),
        ("the BMS's counters", "counters"),
        ("the voltage's response to current", "response"),
        ("the voltage trend", "voltage"),
    )
    for evidence, kind in tests:
        # Long logs need not be read to the end: a few stretches spread over them settle it.
        stretches = list(blocks(len(drive)))
        pairs = [_changes(drive.take(rows), kind) for rows in stretches[:: 1 + len(stretches) // 6]]
        cause, effect = (np.concatenate(part).astype(float) for part in zip(*pairs, strict=True))
        seen = np.isfinite(effect)
        cause, effect = cause[seen], effect[seen]
        scale = np.sqrt((cause @ cause) * (effect @ effect))
        moved = np.abs(effect).sum() >= 1 if kind == "soc" else np.count_nonzero(effect) >= 3
        if moved and abs(cause @ effect) > _CLEAR_CORRELATION * scale:
            return (-1 if cause @ effect > 0 else 1), evidence
    return 0, ""


def _changes(drive: Drive, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Changes in current or charge, and changes in a level that rises with them if charge is positive."""
    level = drive.soc_percent if kind == "soc" else drive.voltage_v
    if kind == "counters":
        level = (
            None if drive.charged_ah is None or drive.discharged_ah is None else drive.charged_ah - drive.discharged_ah
        )
    if level is None or len(drive) < 2:
        return np.empty(0), np.empty(0)
    gaps = np.diff(drive.time_s) > drive.gap_s
    if kind == "response":
        return np.diff(drive.current_a)[~gaps], np.diff(level)[~gaps]
    window = int(np.clip(_WINDOW_S / max(drive.period_s, 1e-3), 1, max(len(drive) // 4, 1)))
    starts = np.arange(0, len(drive), window)
    charge = np.add.reduceat(drive.current_a * dwell_s(drive.time_s, drive.gap_s), starts)[:-1]
    unbroken = ~np.logical_or.reduceat(np.append(gaps, False), starts)[:-1]
    return charge[unbroken], np.diff(level[starts])[unbroken]
