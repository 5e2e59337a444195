import ipaddress
import re
from urllib.parse import urlsplit

from django.core.exceptions import ValidationError
from django.db import models

_HOST_NAME = re.compile(r"([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)*[a-z]([a-z0-9-]*[a-z0-9])?")
_MOST_LINES = {"address": 5, "contact": 3}


def _host_of(name: str) -> str:
    """The host as a browser sends it in the Host header."""
    if _HOST_NAME.fullmatch(encoded := name.rstrip(".").encode("idna").decode()):
        return encoded
    if (address := ipaddress.ip_address(name)).is_unspecified:
        raise ValueError(name)
    return f"[{address}]" if address.version == 6 else str(address)


def _origin_of(text: str) -> str:
    try:
        parts = urlsplit(text)
        if parts.scheme not in ("http", "https") or parts.port == 0 or "@" in parts.netloc:
            raise ValueError(text)
        origin = f"{parts.scheme}://{_host_of(parts.hostname or '')}" + (f":{parts.port}" if parts.port else "")
    except ValueError:
        problem = "Give an address such as https://grades.example.com or http://192.168.1.20:8000."
        raise ValidationError({"public_url": problem}) from None
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise ValidationError({"public_url": f"Give only {origin}, with nothing after it."})
    return origin


class SiteDetails(models.Model):
    """The site's one record of what an administrator entered. `services.site.issuer` says what is in force."""

    name = models.CharField("issuer's name", max_length=120, blank=True)
    address = models.CharField("postal address", max_length=300, blank=True)
    contact = models.CharField(max_length=200, blank=True)
    logo_sha256 = models.CharField(max_length=64, blank=True)
    public_url = models.CharField("public address", max_length=100, blank=True)
    # Every public address that was ever saved: printed codes name them, and someone may be signed in at one.
    answered_urls = models.JSONField(default=list, blank=True, editable=False)

    class Meta:
        verbose_name = verbose_name_plural = "site details"
        constraints = [models.CheckConstraint(condition=models.Q(id=1), name="one_site_details")]

    def __str__(self) -> str:
        return "The site"

    @classmethod
    def current(cls) -> "SiteDetails":
        return cls.objects.first() or cls(pk=1)

    def clean(self) -> None:
        self.name = " ".join(self.name.split())
        for field, most in _MOST_LINES.items():
            lines = [line.strip() for line in getattr(self, field).splitlines() if line.strip()]
            if len(lines) > most:
                raise ValidationError({field: f"A letterhead has room for {most} lines of this."})
            setattr(self, field, "\n".join(lines))
        if self.public_url:
            self.public_url = _origin_of(self.public_url)
