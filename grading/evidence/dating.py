"""When a stored test was run."""

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

from estimation.errors import InputError

if TYPE_CHECKING:
    from grading.models import Measurement


@dataclass(frozen=True)
class Dated:
    measurement: "Measurement"
    # In the site's time zone.
    at: datetime
    by: str


def in_site_zone(moment: datetime) -> datetime:
    """The same moment, so that its date is the site's and not that of UTC."""
    from django.utils import timezone

    return timezone.localtime(moment)


def on_site_clock(stamp: datetime) -> datetime:
    """A file's time stamp, which is in local time, with the site's time zone."""
    from django.utils import timezone

    return timezone.make_aware(stamp.replace(tzinfo=None))


def start_in_file(measurement: "Measurement") -> datetime | None:
    from grading import storage
    from grading.derived import cached_result
    from grading.readers import read_log

    if not measurement.original_sha256:
        return None

    def read() -> str | None:
        content = storage.load(measurement.original_sha256)
        try:
            started_at = read_log(content, measurement.name, column_map=measurement.column_map or None).started_at
        except InputError:
            return None
        return started_at.isoformat() if started_at else None

    stamp = cached_result(["started at", measurement.original_sha256, measurement.column_map], read)
    return on_site_clock(datetime.fromisoformat(stamp)) if stamp else None


def dated(measurement: "Measurement") -> Dated:
    """Releases before 0.3.0 dated an upload when it was stored, so the date of those is read from the file."""
    at, by = measurement.taken_at, measurement.dated_by
    if not by and (started_at := start_in_file(measurement)):
        at, by = started_at, "file"
    return Dated(measurement, in_site_zone(at), by or ("bench" if measurement.source == "bench" else "upload"))
