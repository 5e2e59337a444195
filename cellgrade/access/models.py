from django.contrib.auth.models import User
from django.db import models

from grading.roles import Role


class Token(models.Model):
    """A line system's credential. Only the hash of the secret is kept."""

    user = models.ForeignKey(User, models.PROTECT, related_name="tokens")
    name = models.CharField(max_length=100, help_text="What uses it.")
    scope = models.CharField(
        max_length=20,
        choices=[(role.label, role.label) for role in Role],
        default=Role.OPERATOR.label,
        help_text="The token acts with this role or its user's, whichever is lower.",
    )
    prefix = models.CharField(max_length=12, editable=False)
    secret_sha256 = models.CharField(max_length=64, unique=True, editable=False)
    created_at = models.DateTimeField(auto_now_add=True)
    revoked_at = models.DateTimeField(null=True, blank=True, editable=False)

    def __str__(self) -> str:
        return f"{self.name} ({self.prefix}…)"


class Attempt(models.Model):
    """One request that counts toward a rate limit. Kept in the database, which every web process shares."""

    key = models.CharField(max_length=64)
    at = models.DateTimeField(auto_now_add=True)

    class Meta:
        indexes = [models.Index(fields=["key", "at"])]

    def __str__(self) -> str:
        return self.key
