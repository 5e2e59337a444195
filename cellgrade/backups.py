"""A whole site in one tar file: a manifest, the database, the stored files, the keys and settings.env."""

import errno
import hashlib
import io
import json
import os
import shutil
import sqlite3
import subprocess
import tarfile
import tempfile
import zlib
from collections.abc import Container, Iterator
from contextlib import closing
from pathlib import Path, PurePosixPath
from typing import IO, Any

from django.conf import settings
from django.core.files.storage import default_storage
from django.db import connection
from django.utils import timezone

from cellgrade.sqlite_to_postgres import copy_into_postgres
from estimation.errors import InputError
from estimation.json_text import parse_json
from estimation.version import VERSION
from grading import storage
from grading.listing import abridged_sentences
from grading.services.stored_files import named_files

FORMAT = 1
MANIFEST, DATABASE, SETTINGS = "manifest.json", "database", "settings.env"
_MOST_LISTED = 20


def _run_postgres_tool(tool: str, *arguments: str) -> None:
    database = settings.DATABASES["default"]
    names = {"PGHOST": "HOST", "PGPORT": "PORT", "PGUSER": "USER", "PGPASSWORD": "PASSWORD"}
    environment = os.environ | {name: str(database[key]) for name, key in names.items() if database.get(key)}
    if not shutil.which(tool):
        raise InputError(f"{tool} is not installed. It comes with PostgreSQL's client tools.")
    command = [tool, "--no-owner", "--no-privileges", f"--dbname={database['NAME']}", *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"{tool} failed: {done.stderr.strip()}")


def _copy_sqlite(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as reading, closing(sqlite3.connect(target)) as writing:
        reading.backup(writing)


def _dump_database(path: Path) -> None:
    """Both ways see one moment of the database, while writers go on."""
    if connection.vendor == "sqlite":
        _copy_sqlite(connection.settings_dict["NAME"], path)
    else:
        _run_postgres_tool("pg_dump", "--format=custom", f"--file={path}")


def _load_database(path: Path, engine: str) -> list[str]:
    """Returns warnings."""
    connection.close()
    if engine != connection.vendor:
        return copy_into_postgres(path)
    if connection.vendor == "sqlite":
        _copy_sqlite(path, connection.settings_dict["NAME"])
    else:
        _run_postgres_tool("pg_restore", "--single-transaction", str(path))
    return []


def _stored_hashes() -> Iterator[str]:
    try:
        folders = default_storage.listdir("blobs")[0]
    except FileNotFoundError:
        return
    for folder in folders:
        yield from (name for name in default_storage.listdir(f"blobs/{folder}")[1] if len(name) == 64)


def _missing(named: dict[str, str], present: Container[str], place: str) -> dict[str, Any]:
    """How many of the named files are not present, and warnings that list the first few."""
    lost = [f"{sha256} ({owner})" for sha256, owner in named.items() if sha256 not in present]
    each = [f"The database names the file {one}, which is not in {place}." for one in lost]
    warnings = abridged_sentences(each, _MOST_LISTED, "{} more files are missing. Is this the site's storage?")
    return {"missing_files": len(lost), "warnings": warnings}


def missing_from_storage() -> dict[str, Any]:
    return _missing(named_files(), set(_stored_hashes()), "the storage")


def _add(archive: tarfile.TarFile, name: str, file: IO[bytes]) -> None:
    member = tarfile.TarInfo(name)
    member.size, member.mode = file.seek(0, io.SEEK_END), 0o600
    file.seek(0)
    archive.addfile(member, file)


def _write(archive: tarfile.TarFile, dump: Path) -> dict[str, Any]:
    home = settings.CELLGRADE_HOME
    private = [path for path in (home / SETTINGS, *settings.CELLGRADE_KEYS_DIR.rglob("*")) if path.is_file()]
    hashes, left_out = {}, []
    for name, path in {DATABASE: dump, **{path.relative_to(home).as_posix(): path for path in private}}.items():
        with path.open("rb") as file:
            hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
            _add(archive, name, file)
    # Files are stored before the rows that name them, so a list taken after the rows holds all that they need.
    named = named_files()
    for sha256 in _stored_hashes():
        try:
            _add(archive, storage.blob_path(sha256), io.BytesIO(storage.load(sha256)))
        except storage.EvidenceDamaged:
            left_out.append(f"The stored file {sha256} is damaged or still being written, and was left out.")
        else:
            hashes[storage.blob_path(sha256)] = sha256
    manifest = {"format": FORMAT, "version": VERSION, "engine": connection.vendor, "at": timezone.now().isoformat()}
    _add(archive, MANIFEST, io.BytesIO(json.dumps(manifest | {"sha256": hashes}).encode()))
    missing = _missing(named, set(hashes.values()), "this backup")
    return manifest | {"files": len(hashes), **missing, "warnings": left_out + missing["warnings"]}


def back_up(path: Path) -> dict[str, Any]:
    if path.exists():
        raise InputError(f"{path} exists. Give the backup a new name.")
    if not connection.introspection.table_names():
        raise InputError(f"There is no site in {settings.CELLGRADE_HOME} to back up. Check CELLGRADE_HOME.")
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        dump, draft = Path(folder, DATABASE), Path(folder, "draft")
        _dump_database(dump)
        draft.touch(mode=0o600)
        with tarfile.open(draft, "w:gz", compresslevel=1) as archive:
            summary = _write(archive, dump)
        draft.rename(path)
    return summary


def _require_ours(name: str) -> None:
    parts = PurePosixPath(name).parts
    if not parts or ".." in parts or parts[0] not in (MANIFEST, DATABASE, SETTINGS, "keys", "blobs"):
        raise ValueError(f"it lists {name}")


def _extract(archive: tarfile.TarFile, folder: Path) -> None:
    """Plain files only, for their owner alone. tarfile's own filters came with Python 3.11.4."""
    for member in archive:
        if member.isdir():
            continue
        _require_ours(member.name)
        if not member.isfile() or (content := archive.extractfile(member)) is None:
            raise ValueError(f"{member.name} is no plain file")
        (target := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
        target.touch(mode=0o600)
        with target.open("wb") as file:
            shutil.copyfileobj(content, file)


def _unpack(path: Path, folder: Path) -> dict[str, Any]:
    """Unpack and check everything before the site is touched."""
    try:
        with tarfile.open(path) as archive:
            _extract(archive, folder)
        manifest = parse_json((folder / MANIFEST).read_bytes())
        if manifest["format"] > FORMAT:
            raise InputError(f"{path} was made by cellgrade {manifest['version']}. Upgrade before restoring it.")
        for name, expected in manifest["sha256"].items():
            _require_ours(name)
            with (folder / name).open("rb") as file:
                if hashlib.file_digest(file, "sha256").hexdigest() != expected:
                    raise ValueError(f"{name} does not match its hash")
    except InputError:
        raise
    except (tarfile.TarError, zlib.error, EOFError, OSError, KeyError, TypeError, ValueError) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(f"There is no room in {folder.parent} to unpack {path}.") from error
        raise InputError(f"{path} is not a whole cellgrade backup: {error}") from error
    return manifest


def restore(path: Path) -> dict[str, Any]:
    home = settings.CELLGRADE_HOME
    if connection.introspection.table_names() or (settings.CELLGRADE_KEYS_DIR / "signing.pem").exists():
        raise InputError(f"The site in {home} is not empty. Restore into a new home and an empty database.")
    with tempfile.TemporaryDirectory(dir=home) as folder:
        manifest = _unpack(path, Path(folder))
        if manifest["engine"] not in ("sqlite", connection.vendor):
            raise InputError(f"{path} holds a {manifest['engine']} database, but this site uses {connection.vendor}.")
        names = manifest.pop("sha256")
        for name in names:
            if name.startswith("blobs/"):
                storage.store(Path(folder, name).read_bytes())
        warnings = _load_database(Path(folder, DATABASE), manifest["engine"])
        # The keys come last, so that the home still counts as empty if the database was refused.
        for name in names:
            if name == SETTINGS or name.startswith("keys/"):
                # The old settings may name the old site's live database, so they wait to be looked at.
                target = home / (f"{name}.restored" if name == SETTINGS else name)
                target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                Path(folder, name).replace(target)
    advice = [f"The old settings are in {SETTINGS}.restored. Review them, then rename the file."]
    return manifest | {"files": len(names), "warnings": warnings + (advice if SETTINGS in names else [])}
