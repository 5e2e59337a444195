"""Detecting by its samples that a file repeats a stored test: renamed, converted, longer, shorter or thinned."""

from collections.abc import Sequence

import numpy as np
from django.db.models import Q

from estimation.series import FloatArray, Series
from grading import storage
from grading.models import Battery, Measurement
from instruments.models import InboxFile

OPENING_ROWS = 200
_MOST_COMPARED = 20
# Formats round to a second, a millivolt and a milliampere at worst.
_SAME_S, _SAME_V, _SAME_A = 1.0, 0.0006, 0.0006
# An export at a longer interval has at most this share of the rows. A few of its rows, at a change of step, may differ.
_THINNED_TO, _THINNED_AGREE, _FEWEST_THINNED = 0.7, 0.98, 30


def opening_of(series: Series) -> str:
    rows = series.take(slice(OPENING_ROWS))
    opening = np.rint([rows.time_s - rows.time_s[0], rows.voltage_v * 10_000]).astype("<i8")
    return storage.sha256_of(opening.tobytes())


def _elapsed_s(series: Series) -> FloatArray:
    return series.time_s - series.time_s[0]


def _is_thinned(sparse: Series, dense: Series) -> bool:
    """Whether its rows are some of the other's, for as long as both last."""
    sparse_s, dense_s = _elapsed_s(sparse), _elapsed_s(dense)
    shared = sparse_s <= dense_s[-1]
    if not _FEWEST_THINNED <= shared.sum() <= _THINNED_TO * np.count_nonzero(dense_s <= sparse_s[-1]):
        return False
    expected_v = np.interp(sparse_s[shared], dense_s, dense.voltage_v)
    return bool(np.mean(abs(sparse.voltage_v[shared] - expected_v) <= _SAME_V) >= _THINNED_AGREE)


def covers(known: Measurement, series: Series) -> bool:
    """Of two exports of one test: the known one lasts longer, or as long and has no fewer rows."""
    try:
        longer_s = _elapsed_s(storage.load_series(known.samples_sha256))[-1] - _elapsed_s(series)[-1]
    except storage.EvidenceDamaged:
        longer_s = 0.0
    return bool(longer_s > 0) if abs(longer_s) > _SAME_S else known.rows >= len(series)


def _same_test(series: Series, samples_sha256: str) -> bool:
    """Whether one begins with the other. The shorter one's last row may have been cut off in a number."""
    try:
        other = storage.load_series(samples_sha256)
    except storage.EvidenceDamaged:
        return False
    if _is_thinned(series, other) or _is_thinned(other, series):
        return True
    rows = slice(max(min(len(series), len(other)) - 1, 1))
    one, other = series.take(rows), other.take(rows)
    return bool(
        np.allclose(_elapsed_s(one), _elapsed_s(other), rtol=0, atol=_SAME_S)
        and np.allclose(one.voltage_v, other.voltage_v, rtol=0, atol=_SAME_V)
        and np.allclose(abs(one.current_a), abs(other.current_a), rtol=0, atol=_SAME_A)
    )


def _alike(entry: InboxFile) -> Q:
    same_opening = Q(opening_sha256=entry.opening_sha256) if entry.opening_sha256 else Q()
    return Q(sha256=entry.sha256) | Q(path=entry.path) | same_opening


def measurements_of_test(entry: InboxFile, series: Series, batteries: Sequence[Battery]) -> list[Measurement]:
    """Those that hold the same test, void or not, the longest first. `batteries` are searched besides the inbox."""
    alike = InboxFile.objects.filter(_alike(entry)).exclude(measurement=None).select_related("measurement__battery")
    to_compare = {known.measurement for known in alike[:_MOST_COMPARED] if known.measurement}
    for battery in set(batteries):
        to_compare.update(battery.measurements.order_by("-id")[:_MOST_COMPARED])
    same = {known for known in to_compare if _same_test(series, known.samples_sha256)}
    same.update(Measurement.objects.filter(original_sha256=entry.sha256)[:_MOST_COMPARED])
    return sorted(same, key=lambda known: (-known.rows, known.pk))


def outdated_by(entry: InboxFile, series: Series | None, batteries: list[Battery]) -> list[InboxFile]:
    """The waiting files that hold nothing beyond this one, unless they are offered to other batteries."""

    def outdated(other: InboxFile) -> bool:
        offered = set(other.candidates.all())
        if other.path != entry.path and offered and not offered & set(batteries):
            return False
        if other.sha256 == entry.sha256:
            return True
        if not other.samples_sha256:
            return other.path == entry.path and storage.load(entry.sha256).startswith(storage.load(other.sha256))
        if series is None or not _same_test(series, other.samples_sha256):
            return False
        return bool(_elapsed_s(storage.load_series(other.samples_sha256))[-1] <= _elapsed_s(series)[-1])

    waiting = InboxFile.objects.filter(state=InboxFile.State.WAITING).exclude(pk=entry.pk)
    to_compare = waiting.filter(_alike(entry) | Q(candidates__in=batteries)).distinct()
    return [other for other in to_compare[:_MOST_COMPARED] if outdated(other)]
