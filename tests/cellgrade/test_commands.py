from importlib import import_module

import pytest
from django.contrib.auth.models import User
from django.core.management import call_command
from rest_framework.test import APIClient

from cellgrade.cli import COMMANDS
from grading.roles import Role, role_of
from tests.grading.exports import discharge_csv

CELL = ("--rated-ah", 10, "--chemistry", "nmc")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_listed_command_exists(name):
    assert callable(import_module(f"cellgrade.commands.{name}").run)


def test_migrations_match_the_models(db):
    call_command("makemigrations", check=True, dry_run=True)


def test_grade_prints_a_provisional_grade(cli, tmp_path):
    (tmp_path / "cell.csv").write_bytes(discharge_csv(capacity_ah=7.5))
    assert "B (provisional)" in cli.text("grade", tmp_path / "cell.csv", *CELL)


def test_bad_input_gets_one_line_and_no_pdf(cli, tmp_path):
    (tmp_path / "cell.csv").write_bytes(discharge_csv(series=3))
    assert "cell.csv" in cli.error("grade", tmp_path / "cell.csv", *CELL, "--pdf", tmp_path / "out.pdf")
    assert not (tmp_path / "out.pdf").exists()
    assert "absent.csv" in cli.error("grade", tmp_path / "absent.csv", *CELL)
    assert "not above zero" in cli.error("grade", "x", "--rated-ah", 0, "--chemistry", "nmc")


def test_a_token_works_until_it_is_revoked(cli, transactional_db):
    assert "Password of line" in cli.text("user", "add", "line")
    client = APIClient(headers={"Authorization": f"Bearer {cli.text('user', 'token', 'line').strip()}"})
    assert client.get("/api/v1/batteries/").status_code == 200
    cli.text("user", "revoke", "line")
    assert client.get("/api/v1/batteries/").status_code == 401


def test_a_new_password_leaves_an_administrator_one(cli, transactional_db):
    cli.text("user", "add", "admin", "--role", "administrator")
    cli.text("user", "add", "admin")
    assert role_of(User.objects.get()) == Role.ADMINISTRATOR
