import base64
import secrets
from urllib.parse import urlsplit

from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone


class FeedHead(models.Model):
    """The one row that holds the feed's newest position. Whoever numbers events locks it."""

    position = models.BigIntegerField(default=0)

    def __str__(self) -> str:
        return f"Feed at {self.position}"


def new_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"


class Webhook(models.Model):
    """An address that is sent the feed's events, one by one and in order."""

    url = models.CharField("address", max_length=500, help_text="An http or https address. Redirects are not followed.")
    kinds = models.CharField(
        max_length=500, blank=True, help_text="Beginnings of event kinds, such as: battery.assessed job. Empty: all."
    )
    active = models.BooleanField(default=True)
    secret = models.CharField(max_length=100, default=new_secret, editable=False)
    position = models.BigIntegerField(default=0, editable=False, help_text="Events up to here are dealt with.")
    failures = models.PositiveIntegerField(default=0, editable=False, help_text="In a row.")
    last_error = models.TextField(blank=True, editable=False)
    due_at = models.DateTimeField(default=timezone.now, editable=False)

    def __str__(self) -> str:
        return f"Webhook {self.pk}"

    def clean(self) -> None:
        try:
            address = urlsplit(self.url)
            usable = address.scheme in ("http", "https") and address.hostname and address.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise ValidationError({"url": "Give an address that starts with http:// or https:// and names a host."})

    def wants(self, kind: str) -> bool:
        return kind.startswith(tuple(self.kinds.replace(",", " ").split()) or "")
