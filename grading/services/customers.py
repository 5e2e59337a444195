"""Buyers, recyclers and the owners of lots."""

from django.core.exceptions import PermissionDenied

from grading.errors import Conflict
from grading.models import Customer
from grading.roles import Actor, Role, acts_as, require
from grading.services import audit


def save_customer(*, customer: Customer, actor: Actor) -> None:
    """An operator may add one and correct its address. Changing its name or its policy takes an engineer."""
    require(actor, Role.OPERATOR)
    before = Customer.objects.filter(pk=customer.pk).values_list("name", "policy_name").first() or (customer.name, "")
    if not acts_as(actor, Role.ENGINEER):
        if before != (customer.name, customer.policy_name):
            raise PermissionDenied("Renaming a customer, or choosing its policy, takes an engineer.")
        if customer.pk is None and (alike := Customer.objects.filter(name__iexact=customer.name).first()):
            raise Conflict(f"There is a customer {alike} already.")
    audit.save_record(customer, actor=actor)
