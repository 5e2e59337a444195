import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib
import pytest
from packaging.requirements import Requirement

from cellgrade.cli import COMMANDS, NEED_POSIX
from tests.grading.exports import discharge_csv

# What Windows lacks is taken away after the libraries that ask for the platform, and not for the module, are loaded.
WITHOUT_POSIX = """
import os, signal, socket, sys
import serial
for name in ("fcntl", "grp", "gunicorn", "pty", "pwd", "resource", "termios", "tty", "valkeylite"):
    sys.modules[name] = None
for module, name in ((os, "getuid"), (os, "killpg"), (signal, "SIGHUP"), (signal, "SIGKILL"), (socket, "AF_UNIX")):
    delattr(module, name)

import contextlib, importlib
from cellgrade.cli import COMMANDS, NEED_POSIX, main
for name in COMMANDS.keys() - NEED_POSIX:
    with contextlib.suppress(SystemExit):
        main([name, "--help"])
for name in ("instruments.bms.session", "reports.document"):
    importlib.import_module(name)
export, pdf = sys.argv[1:]
assert main(["grade", export, "--rated-ah", "10", "--chemistry", "nmc", "--pdf", pdf]) == 0
assert main(["verify", pdf]) != 0
assert "django" not in sys.modules
"""


def test_the_commands_that_work_on_files_need_no_posix_module(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLGRADE_HOME", str(tmp_path))
    monkeypatch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())
    (export := tmp_path / "test.csv").write_bytes(discharge_csv())
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_POSIX, export, tmp_path / "a.pdf"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert {"watch", "verify", "soc"} <= COMMANDS.keys() - NEED_POSIX


@pytest.mark.parametrize("command", sorted(NEED_POSIX))
def test_the_others_say_so_in_one_line(cli, monkeypatch, command):
    monkeypatch.setattr(sys, "platform", "win32")
    assert f"{command} needs Linux or macOS" in cli.error(command)


def test_what_has_no_build_for_windows_is_not_asked_for_there():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    asked = map(Requirement, project["dependencies"])
    left_out = {one.name for one in asked if one.marker and not one.marker.evaluate({"sys_platform": "win32"})}
    assert left_out == {"gunicorn", "valkeylite"}
