from typing import Any

from django.db import migrations
from django.db.models import Max


def note_answers(apps: Any, schema_editor: Any) -> None:
    """A channel that has finished a test stays free on the board."""
    instruments = apps.get_model("instruments", "Instrument").objects
    finished = apps.get_model("instruments", "Job").objects.filter(state="done").exclude(channel=None)
    by_channel = finished.order_by().values_list("channel__cycler", "channel__meter", "channel__logger")
    for *used, finished_at in by_channel.annotate(last=Max("finished_at")):
        instruments.filter(pk__in=filter(None, used), answered_at=None).update(answered_at=finished_at)


class Migration(migrations.Migration):
    dependencies = [("instruments", "0005_links_and_identities")]

    operations = [migrations.RunPython(note_answers, migrations.RunPython.noop)]
