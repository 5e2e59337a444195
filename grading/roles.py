"""Four ranked roles, held as Django groups. Each may do all that the ones below it may."""

from enum import IntEnum
from typing import Any

from django.contrib.auth.models import AnonymousUser, Group, User
from django.core.exceptions import PermissionDenied

# Who acts. None is the system itself: a worker, a station or the command line.
Actor = User | None


class Role(IntEnum):
    VIEWER = 1
    OPERATOR = 2
    ENGINEER = 3
    ADMINISTRATOR = 4

    @property
    def label(self) -> str:
        return self.name.lower()


def create_role_groups(using: str = "default", **_: Any) -> None:
    for role in Role:
        Group.objects.using(using).get_or_create(name=role.label)


def note_groups(user: User | AnonymousUser, names: set[str]) -> None:
    """Keep on this user object the role that its groups give it."""
    roles = [role for role in Role if user.is_superuser or role.label in names]
    user.__dict__["_role"] = max(roles, default=None)


def role_of(user: User | AnonymousUser) -> Role | None:
    if not user.is_active:
        return None
    if "_role" not in user.__dict__:
        note_groups(user, {group.name for group in user.groups.all()})
    return user.__dict__["_role"]


def limit_role(user: User, ceiling: Role) -> None:
    """Lower the role of this user object, for a request made with a token of narrower scope."""
    role = role_of(user)
    user.__dict__["_role"] = role and min(role, ceiling)


def has_role(user: User | AnonymousUser, role: Role) -> bool:
    return (role_of(user) or 0) >= role


def acts_as(actor: Actor, role: Role) -> bool:
    """The system itself has every role."""
    return actor is None or has_role(actor, role)


def require(actor: Actor, role: Role) -> None:
    if not acts_as(actor, role):
        raise PermissionDenied(f"This needs the {role.label} role. Ask an administrator for it.")


def assign_role(user: User, role: Role) -> None:
    user.groups.set([Group.objects.get_or_create(name=role.label)[0]])
    user.is_staff = True
    user.save(update_fields=["is_staff"])
    user.__dict__.pop("_role", None)


def name_of(actor: Actor) -> str:
    return "system" if actor is None else actor.get_full_name() or actor.get_username()
