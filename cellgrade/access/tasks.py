from celery import shared_task
from django.core.management import call_command
from django.utils import timezone

from cellgrade.access.limits import LONGEST_WINDOW
from cellgrade.access.models import Attempt


@shared_task(every_s=600)
def forget_expired() -> None:
    Attempt.objects.filter(at__lt=timezone.now() - LONGEST_WINDOW).delete()
    call_command("clearsessions")
