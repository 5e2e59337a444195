"""`cellgrade manage`: passes its arguments to Django's management commands, under the site's settings."""

from cellgrade.bootstrap import set_up_django


def run(argv: list[str]) -> None:
    from django.core.management import execute_from_command_line

    set_up_django()
    execute_from_command_line(["cellgrade manage", *argv])
