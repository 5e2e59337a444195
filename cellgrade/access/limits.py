"""Rate limits on the two pages that strangers can reach: the login and certificate verification."""

import hashlib
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from django.utils.deprecation import MiddlewareMixin

from cellgrade.access.models import Attempt


@dataclass(frozen=True)
class Limit:
    name: str
    most: int
    within: timedelta

    def attempts(self, who: str) -> QuerySet[Attempt]:
        return Attempt.objects.filter(key=self._key(who), at__gte=timezone.now() - self.within)

    def admits(self, who: str) -> bool:
        """Records the attempt and then counts again, so that concurrent requests cannot all pass the limit."""
        if self.attempts(who).count() >= self.most:
            return False
        Attempt.objects.create(key=self._key(who))
        return self.attempts(who).count() <= self.most

    def _key(self, who: str) -> str:
        return hashlib.sha256(f"{self.name} {who}".encode(errors="replace")).hexdigest()


LOGINS_TO_AN_ACCOUNT = Limit("account", 5, timedelta(minutes=5))
LOGINS_FROM_AN_ADDRESS = Limit("address", 30, timedelta(minutes=5))
VERIFICATIONS = Limit("verification", 30, timedelta(minutes=1))
PDF_CHECKS = Limit("pdf check", 10, timedelta(minutes=1))
LONGEST_WINDOW = timedelta(minutes=5)


def _address(request: HttpRequest) -> str:
    """Behind a proxy, the entry that the proxy itself added: a client can forge the earlier ones."""
    forwarded = request.headers.get("X-Forwarded-For", "") if settings.CELLGRADE_BEHIND_PROXY else ""
    return forwarded.rpartition(",")[2].strip() or request.META.get("REMOTE_ADDR", "")


def _account(request: HttpRequest) -> str:
    # With the address, so that a stranger cannot lock someone else out.
    return f"{_address(request)} {request.POST.get('username', '').strip().casefold()}"


def _is_login(request: HttpRequest) -> bool:
    return request.method == "POST" and getattr(request.resolver_match, "view_name", "") == "admin:login"


class RateLimits(MiddlewareMixin):
    def process_view(self, request: HttpRequest, *_: Any) -> HttpResponse | None:
        limits = {}
        if _is_login(request):
            limits = {LOGINS_FROM_AN_ADDRESS: _address(request), LOGINS_TO_AN_ACCOUNT: _account(request)}
        elif getattr(request.resolver_match, "view_name", "") == "reports:verify":
            limits = {PDF_CHECKS if request.method == "POST" else VERIFICATIONS: _address(request)}
        for limit, who in limits.items():
            if not limit.admits(who):
                wait_s = int(limit.within.total_seconds())
                text = f"Too many attempts. Wait {wait_s // 60} min, then try again."
                return HttpResponse(text, "text/plain", 429, headers={"Retry-After": wait_s})
        return None

    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        if _is_login(request) and response.status_code == 302:
            LOGINS_TO_AN_ACCOUNT.attempts(_account(request)).delete()
        return response
