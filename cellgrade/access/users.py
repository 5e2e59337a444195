"""Accounts with generated passwords: there is no default one."""

import secrets

from django.contrib.auth.models import User
from django.db import transaction

from grading.roles import Role, assign_role
from grading.services import audit


@transaction.atomic
def set_up_user(name: str, role: Role) -> str:
    """Create the user, or reset an existing one's role and password. Returns the new password."""
    user = User.objects.filter(username=name).first() or User(username=name)
    password = secrets.token_urlsafe(12)
    user.set_password(password)
    user.full_clean()
    user.save()
    assign_role(user, role)
    audit.record("user.set_up", f"User {name} given the {role.label} role and a new password", actor=None)
    return password
