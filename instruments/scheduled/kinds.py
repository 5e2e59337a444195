"""The kinds of scheduled cycler, by the name that an instrument gives as its driver."""

from pkgutil import resolve_name

WATCHED_FOLDER, NEWARE = "watched-folder", "neware-bts"
# Imported on first use, since they need the models that name them.
KINDS = {WATCHED_FOLDER: "instruments.scheduled.folder:WatchedFolder", NEWARE: "instruments.scheduled.neware:Neware"}


def uncontrolled_drivers() -> list[str]:
    """Those whose tests only a person can start and stop."""
    return [driver for driver, path in KINDS.items() if not resolve_name(path).controlled]
