"""Routes, tasks and handlers are listed by hand, so none may be left off its list."""

import re
from pathlib import Path

from cellgrade.api_routes import MODULES
from cellgrade.celery import app

ROOT = Path(__file__).parents[2]


def modules_with(pattern):
    files = (
        file for name in ("cellgrade", "grading", "instruments", "reports") for file in (ROOT / name).rglob("*.py")
    )
    found = (file for file in files if re.search(pattern, file.read_text(), re.MULTILINE))
    return {".".join(file.relative_to(ROOT).with_suffix("").parts) for file in found}


def test_a_worker_loads_every_task_and_handler():
    declaring = modules_with(r"^(@shared_task|@operations\.handles|register\()")
    assert declaring - set(app.conf.imports) == set()


def test_every_api_module_is_routed():
    assert set(MODULES) == modules_with(r"^def register\(router")
