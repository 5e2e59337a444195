"""Alarms by e-mail, again until they are acknowledged, and a heartbeat by which a dead site is noticed."""

import logging
import math
import smtplib
import ssl
import time
from datetime import timedelta
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from typing import NamedTuple

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from grading.errors import Conflict
from grading.outside_calls import call_address
from grading.roles import Actor, Role, require
from grading.services import audit
from grading.services.site import issuer
from instruments.models import Alarm, Alerting
from instruments.services.alarms import unacknowledged
from instruments.services.wording import AlertingProblem, BenchAlarm

logger = logging.getLogger(__name__)

TIMEOUT_S = 10
# Whoever sends holds the record this long, so that two processes never mail the same alarms.
_LEASE = timedelta(seconds=90)
RETRY_AFTER = timedelta(seconds=20)
_STATION_STEPS_IN_AFTER = timedelta(seconds=30)
_MOST_LISTED = 100


def keep_password(alerting: Alerting) -> None:
    """For the same server only, or a test e-mail to another would give it away. It goes when its user name does."""
    if alerting.smtp_user and alerting.hands_password_to_another_server():
        raise ValidationError({"smtp_password": AlertingProblem.PASSWORD_AGAIN()})
    if not alerting.smtp_user:
        alerting.smtp_password = ""


@transaction.atomic
def save_alerting(*, alerting: Alerting, password_given: bool, actor: Actor) -> None:
    require(actor, Role.ADMINISTRATOR)
    if not password_given:
        keep_password(alerting)
    alerting.pk, alerting.mail_due_at = 1, timezone.now()
    alerting.mail_error = alerting.heartbeat_error = ""
    alerting.clean_fields()
    alerting.clean()
    alerting.save()
    # Viewers read the trail, so neither the password nor the heartbeat's address is named.
    heartbeat = "on" if alerting.heartbeat_url else "off"
    summary = f"Alarms go to {len(alerting.addresses())} addresses, and the heartbeat is {heartbeat}"
    audit.record("alerting.saved", summary, actor=actor)


class _Sent(NamedTuple):
    to_anyone: bool
    error: str = ""


def _connect(alerting: Alerting) -> smtplib.SMTP:
    if alerting.smtp_security == Alerting.Security.TLS:
        context = ssl.create_default_context()
        return smtplib.SMTP_SSL(alerting.smtp_host, alerting.smtp_port, timeout=TIMEOUT_S, context=context)
    return smtplib.SMTP(alerting.smtp_host, alerting.smtp_port, timeout=TIMEOUT_S)


def _mail(alerting: Alerting, subject: str, body: str) -> _Sent:
    """Django's mail backend would not say that one recipient of several was refused."""
    mail = EmailMessage()
    mail["Subject"] = " ".join(f"[cellgrade] {subject}".split())[:150]
    mail["From"], mail["To"], mail["Date"] = alerting.sender, ", ".join(alerting.addresses()), formatdate()
    mail["Message-ID"], mail["Auto-Submitted"] = make_msgid(domain=alerting.sender.split("@")[-1]), "auto-generated"
    mail.set_content(body, cte="quoted-printable")
    try:
        with _connect(alerting) as server:
            if alerting.smtp_security == Alerting.Security.STARTTLS:
                server.starttls(context=ssl.create_default_context())
            if alerting.smtp_user:
                server.login(alerting.smtp_user, alerting.smtp_password)
            refused = server.send_message(mail)
    except smtplib.SMTPAuthenticationError as error:  # Its reply may quote what was sent.
        return _Sent(False, AlertingProblem.SIGN_IN_REFUSED(host=alerting.smtp_host, status=error.smtp_code))
    except (OSError, ValueError) as error:
        return _Sent(False, f"{alerting.smtp_host} did not take the e-mail: {error}")
    return _Sent(True, f"{alerting.smtp_host} refused {', '.join(refused)}." if refused else "")


def _describe(alarm: Alarm) -> str:
    virtual, over = " (virtual)" * alarm.station.simulated, " Its cause has since ended." * alarm.has_passed
    return f"{alarm.place}{virtual}, {timezone.localtime(alarm.raised_at):%Y-%m-%d %H:%M %Z}\n{alarm.message}{over}"


def _letter(alarms: list[Alarm], alerting: Alerting) -> tuple[str, str]:
    others = f" (and {len(alarms) - 1} more)" if len(alarms) > 1 else ""
    closing = (
        f"This is sent every {alerting.repeat_minutes} min until someone acknowledges it on the bench board:\n"
        f"{issuer().public_url}/admin/bench/"
    )
    subject = f"ALARM on {alarms[0].place}{others}: {alarms[0].message}"
    return subject, "\n\n".join([*map(_describe, alarms[:_MOST_LISTED]), closing])


def mail_alarms(overdue_by: timedelta = timedelta()) -> None:
    """One e-mail names every alarm that is unacknowledged, however many channels raised one."""
    alerting, now = Alerting.current(), timezone.now()
    due_at = now - overdue_by
    new, repeat_at = Q(mailed_at=None, raised_at__lte=due_at), due_at - timedelta(minutes=alerting.repeat_minutes)
    if not (alerting.addresses() and unacknowledged().filter(new | Q(mailed_at__lte=repeat_at)).exists()):
        return
    if not Alerting.objects.filter(mail_due_at__lte=due_at).update(mail_due_at=now + _LEASE):
        return
    alarms = list(unacknowledged().select_related("station", "channel__station"))
    sent = _mail(alerting, *_letter(alarms, alerting)) if alarms else _Sent(True)
    if sent.error:
        logger.error("An alarm could not be mailed. %s", sent.error)
    if sent.to_anyone:
        Alarm.objects.filter(pk__in=[alarm.pk for alarm in alarms]).update(mailed_at=now)
    Alerting.objects.update(mail_error=sent.error, mail_due_at=now if sent.to_anyone else timezone.now() + RETRY_AFTER)


def mail_overdue_alarms() -> None:
    """Lets a station mail the alarms that the site's worker, being dead or busy, has not."""
    mail_alarms(_STATION_STEPS_IN_AFTER)


class OutageMail:
    """A station's own e-mail while the database is away, by the settings that it last read."""

    def __init__(self) -> None:
        self.alerting = Alerting()
        self._sent_at, self._told = -math.inf, set[str]()

    def send(self, stations: list[str], tests: int, alarms: list[str]) -> None:
        due = time.monotonic() - self._sent_at > 60 * self.alerting.repeat_minutes
        if self.alerting.addresses() and (due or set(alarms) - self._told):
            lines = [*alarms[:_MOST_LISTED], BenchAlarm.NO_DATABASE(tests=tests)]
            if _mail(self.alerting, f"ALARM on {', '.join(stations)}: {lines[0]}", "\n\n".join(lines)).to_anyone:
                self._sent_at, self._told = time.monotonic(), set(alarms)


def send_heartbeat() -> None:
    """It is withheld while an alarm cannot be mailed, so that its absence calls a person instead."""
    alerting = Alerting.current()
    if not alerting.heartbeat_url:
        return
    # A database that takes no write takes no alarm either, so a write comes first.
    Alerting.objects.update(heartbeat_error=alerting.heartbeat_error)
    if alerting.mail_error and unacknowledged().exists():
        Alerting.objects.update(heartbeat_error="It is withheld, because an alarm cannot be mailed.")
    elif error := call_address("GET", alerting.heartbeat_url):
        Alerting.objects.update(heartbeat_error=error)
    else:
        Alerting.objects.update(heartbeat_error="", heartbeat_at=timezone.now())


def send_test_mail(*, actor: Actor) -> None:
    require(actor, Role.ADMINISTRATOR)
    alerting = Alerting.current()
    if not alerting.addresses():
        raise Conflict("No recipient is set, so alarms are mailed to nobody.")
    error = _mail(alerting, "Test of the alarm e-mail", f"Alarms of {issuer().public_url} reach you.").error
    Alerting.objects.update(mail_error=error)
    if error:
        raise Conflict(error)
