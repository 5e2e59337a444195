"""Sending the feed to webhooks: signed, in order, and again until it is taken."""

import base64
import hmac
import json
import time
from datetime import timedelta
from typing import Any
from urllib.parse import urlsplit

from django.core.serializers.json import DjangoJSONEncoder
from django.db import transaction
from django.utils import timezone

from cellgrade.integration import feed
from cellgrade.integration.models import Webhook
from grading.outside_calls import call_address
from grading.roles import Actor, Role, require
from grading.services import audit

# A worker holds a webhook for LEASE and starts no delivery after TURN_S, so two never send side by side.
TURN_S = 20
LEASE = timedelta(seconds=90)
LONGEST_WAIT_S = 3600


@transaction.atomic
def save_webhook(*, webhook: Webhook, actor: Actor) -> None:
    """A new one starts at the present. Saving an old one makes it try again at once."""
    require(actor, Role.ADMINISTRATOR)
    webhook.full_clean()
    if webhook.pk is None:
        webhook.position = feed.newest_position()
        webhook.save()
    else:
        webhook.save(update_fields=["url", "kinds", "active"])
        Webhook.objects.filter(pk=webhook.pk, failures__gt=0).update(due_at=timezone.now())
    # Viewers read the trail, and an address may carry a credential, so only its host is named.
    summary = f"{webhook} to {urlsplit(webhook.url).hostname} saved as {'active' if webhook.active else 'inactive'}"
    audit.record("webhook.saved", summary, actor=actor)


def signature(secret: str, message_id: str, timestamp: str, body: bytes) -> str:
    """As in the Standard Webhooks specification."""
    key = base64.b64decode(secret.removeprefix("whsec_"))
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def _send(webhook: Webhook, event: dict[str, Any]) -> str:
    """Posts the event. Returns why the delivery failed, or an empty string."""
    body = json.dumps(event, cls=DjangoJSONEncoder).encode()
    message_id, timestamp = f"event_{event['id']}", str(int(time.time()))
    headers = {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": signature(webhook.secret, message_id, timestamp, body),
    }
    return call_address("POST", webhook.url, data=body, headers=headers)


def deliver(webhook_id: int) -> None:
    record = Webhook.objects.filter(pk=webhook_id)
    if not record.filter(active=True, due_at__lte=timezone.now()).update(due_at=timezone.now() + LEASE):
        return
    webhook, until = record.get(), time.monotonic() + TURN_S
    for event in feed.events_after(webhook.position, 1000):
        if webhook.wants(event["kind"]):
            if time.monotonic() > until:
                break
            if error := _send(webhook, event):
                wait = timedelta(seconds=min(5 * 2 ** min(webhook.failures, 20), LONGEST_WAIT_S))
                record.update(failures=webhook.failures + 1, last_error=error, due_at=timezone.now() + wait)
                return
            webhook.failures = 0
            record.update(position=event["position"], failures=0, last_error="")
        webhook.position = event["position"]
    record.update(position=webhook.position, due_at=timezone.now())
