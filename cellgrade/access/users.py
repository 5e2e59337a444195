"""Accounts with generated passwords: there is no default one."""

import secrets

from django.contrib.auth.models import User
from django.db import transaction

from grading.errors import Conflict
from grading.roles import Actor, Role, assign_role, require
from grading.services import audit


@transaction.atomic
def save_user(*, user: User, role: Role, actor: Actor) -> None:
    require(actor, Role.ADMINISTRATOR)
    if user == actor and (role != Role.ADMINISTRATOR or not user.is_active):
        raise Conflict("You would lock yourself out. Ask another administrator to make this change.")
    user.is_superuser &= role == Role.ADMINISTRATOR
    user.full_clean(exclude=["password"])
    user.save()
    assign_role(user, role)
    access = f"the {role.label} role" if user.is_active else "no access"
    audit.record("user.set_up", f"User {user} given {access}", actor=actor)


@transaction.atomic
def reset_password(*, user: User, actor: Actor) -> str:
    require(actor, Role.ADMINISTRATOR)
    password = secrets.token_urlsafe(12)
    user.set_password(password)
    user.save(update_fields=["password"])
    audit.record("user.password_reset", f"User {user} given a new password", actor=actor)
    return password


@transaction.atomic
def set_up_user(name: str, role: Role) -> str:
    """Create the user, or reset an existing one's role and password. Returns the new password."""
    user = User.objects.filter(username=name).first() or User(username=name)
    save_user(user=user, role=role, actor=None)
    return reset_password(user=user, actor=None)
