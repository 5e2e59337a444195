"""Readings of a pack's own BMS, from a log or taken live."""

import gzip
import hashlib
import io
import tempfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from django.utils import timezone

from estimation.errors import InputError
from grading import storage
from grading.bms import drives
from grading.bms.decoding import read_bms_log
from grading.bms.listener import Frame
from grading.bms.logs import CanLog, as_candump
from grading.bms.reading import Reading
from grading.bms.wording import BmsWarning
from grading.chunks import chunked
from grading.evidence.bms import BmsRecord
from grading.models import Battery
from grading.models.bms import BmsReading
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.batteries import lock, quarantine_if_here
from grading.services.evidence import assess_with_parts, require_not_future
from grading.services.policies import policy_for
from grading.services.usage import add_usage_log
from grading.transactions import write_transaction

# An upload is read while its sender waits. This is about an hour of a busy bus.
MOST_UPLOAD_BYTES, MOST_UPLOAD_FRAMES = 500_000_000, 8_000_000
_FRAMES_A_WRITE = 10_000
# How far the pack's voltage, per cell of its type, may lie from the cells' own.
_SAME_CELL_COUNT = 0.04
_POSSIBLE_CELL_V = (0.5, 4.6)


class _KeptLog(CanLog):
    """A CAN log that keeps a gzipped copy of the frames that were read from it."""

    kept = b""

    def frames(self, ids: Collection[int]) -> Iterator[Frame]:
        frames, buffer = super().frames(ids), io.BytesIO()
        with gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=4, mtime=0) as packed:
            for batch in chunked(frames, _FRAMES_A_WRITE):
                packed.write(as_candump(batch))
                yield from batch
        self.kept = buffer.getvalue()


def _cell_count(reading: Reading, series: int) -> int | None:
    """The number of cells, if the reading shows it to differ from `series`."""
    if reading.cell_count not in (None, series):
        return reading.cell_count
    cells = reading.cells_v or ()
    if len(cells) > series:
        return len(cells)
    if cells and all(cells) and reading.pack_v and len(cells) < series:
        # With cells left unread, the pack's voltage would stand above their sum.
        unread = reading.pack_v / (sum(filter(None, cells)) / len(cells)) - len(cells)
        return len(cells) if unread < min(_SAME_CELL_COUNT * len(cells), (series - len(cells)) / 2) else None
    return None


def _require_its_own(battery: Battery, reading: Reading, name: str) -> None:
    """Refuses a reading that is empty or does not fit the type, so that another pack's log cannot fail this one."""
    series, advice = battery.type.series, "Check the battery and its type."
    if reading.is_empty:
        raise InputError(f"{name}: {' '.join(reading.warnings)}")
    if any(warning.code == BmsWarning.BUSES_DIFFER.code for warning in reading.warnings):
        raise InputError(f"{name} seems to hold several packs, each on its own bus. Name the bus of {battery}.")
    if count := _cell_count(reading, series):
        raise InputError(f"{name} is of a pack with {count} cells in series, and {battery} has {series}. {advice}")
    counted = series in (len(reading.cells_v or ()), reading.cell_count)
    if reading.pack_v and not counted and not _POSSIBLE_CELL_V[0] <= reading.pack_v / series <= _POSSIBLE_CELL_V[1]:
        raise InputError(f"{name} reads {reading.pack_v:g} V, and {battery} has {series} in series. {advice}")


@write_transaction
def _record_once(record: BmsReading, actor: Actor) -> BmsReading:
    lock(battery := record.battery)
    if known := battery.bmsreadings.filter(voided_at=None, frames_sha256=record.frames_sha256).first():
        return known
    record.save()
    summary = f"Its BMS was read as a {record.make}, from {record.name}"
    audit.record("bms_reading.stored", summary, actor=actor, battery=battery, bms_reading=record.pk)
    if gate := BmsRecord.of(record, battery).gate(battery.type.spec(), policy_for(battery).parsed_rules()):
        quarantine_if_here(battery=battery, reason=gate.text, actor=actor)
    return record


def _store(record: BmsReading, actor: Actor) -> BmsReading:
    record.full_clean()
    stored = _record_once(record, actor)
    # Also for frames that it has, in case a crash came between the two steps.
    assess_with_parts(record.battery, actor)
    return stored


def _save_upload(chunks: Iterable[bytes], path: Path, name: str) -> str:
    digest = hashlib.sha256()
    with open(path, "wb") as file:
        for chunk in chunks:
            digest.update(chunk)
            file.write(chunk)
            if file.tell() > MOST_UPLOAD_BYTES:
                raise InputError(f"{name} is larger than {MOST_UPLOAD_BYTES // 10**6} MB. Split it.")
    return digest.hexdigest()


def add_bms_log(
    *,
    battery: Battery,
    name: str,
    chunks: Iterable[bytes],
    pack: str,
    bus: str = "",
    taken_at: datetime | None = None,
    actor: Actor,
) -> BmsReading:
    """Store the log's last values. A drive in it joins the usage history. The same frames are not added twice."""
    require(actor, Role.OPERATOR)
    if taken_at:
        require_not_future(taken_at)
    recorder = drives.DriveRecorder()
    with tempfile.TemporaryDirectory() as folder:
        upload_sha256 = _save_upload(chunks, path := Path(folder) / "log", name)
        log = _KeptLog(path, name, most_frames=MOST_UPLOAD_FRAMES)
        reading = read_bms_log(log, pack, bus or None, recorder)
    _require_its_own(battery, reading, name)
    if drive := recorder.table(battery.type.rated_capacity_ah, bus or None):
        try:
            add_usage_log(battery=battery, name=f"{name}.csv", content=drive, column_map=drives.COLUMN_MAP, actor=actor)
        except InputError as error:
            reading = replace(reading, warnings=(*reading.warnings, BmsWarning.DRIVE_UNUSED(cause=str(error))))
    record = BmsReading(
        battery=battery,
        pack=pack,
        name=name[-255:],
        frames_sha256=storage.store(log.kept),
        upload_sha256=upload_sha256,
        values=reading.as_json(),
        taken_at=taken_at or timezone.now(),
        recorded_by=name_of(actor),
    )
    return _store(record, actor)


def add_live_reading(
    *, battery: Battery, name: str, pack: str, reading: Reading, frames: Iterable[Frame], simulated: bool, actor: Actor
) -> BmsReading:
    require(actor, Role.OPERATOR)
    _require_its_own(battery, reading, f"The reading of {name}")
    record = BmsReading(
        battery=battery,
        pack=pack,
        name=name[-255:],
        frames_sha256=storage.store(gzip.compress(as_candump(frames), mtime=0)),
        values=reading.as_json(),
        simulated=simulated,
        recorded_by=name_of(actor),
    )
    return _store(record, actor)


def readings_shown(battery: Battery) -> tuple[BmsReading | None, BmsReading | None]:
    """The newest reading, and the newest that has single cells."""
    newest_first = list(battery.bmsreadings.filter(voided_at=None).reverse())
    return next(iter(newest_first), None), next((row for row in newest_first if row.values["cells_v"]), None)
