"""`cellgrade user`: adds a user or resets its password, and issues or revokes its API tokens."""

import argparse

from cellgrade.bootstrap import migrate, set_up_django
from estimation.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=["add", "token", "revoke"],
        help="add: create a user or reset its password; token: issue an API token; revoke: end all its tokens",
    )
    parser.add_argument("name", help="the user's name")
    parser.add_argument(
        "--role",
        choices=["viewer", "operator", "engineer", "administrator"],
        help="operator if left out, but a user whose password is reset keeps its role",
    )


def run(args: argparse.Namespace) -> None:
    set_up_django()
    migrate()
    from django.contrib.auth.models import User
    from django.core.exceptions import ValidationError

    from cellgrade.access.models import Token
    from cellgrade.access.tokens import issue_token, revoke_token
    from cellgrade.access.users import set_up_user
    from grading.roles import Role, role_of

    role, user = Role[(args.role or "operator").upper()], User.objects.filter(username=args.name).first()
    if args.action == "add":
        if user and not args.role:
            role = role_of(user) or role
        try:
            print(f"Password of {args.name}: {set_up_user(args.name, role)}")
        except ValidationError as error:
            raise InputError(" ".join(error.messages)) from error
        return
    if user is None:
        raise InputError(f"There is no user {args.name}. Create one with: cellgrade user add {args.name}")
    if args.action == "token":
        print(issue_token(user=user, name="command line", scope=role, actor=None)[1])
    else:
        for token in Token.objects.filter(user=user):
            revoke_token(token=token, actor=None)
