from typing import Any

from django.db import migrations, models

_SILENT = "Its station has fallen silent during a job"


def carry_over(apps: Any, schema_editor: Any) -> None:
    """A lock gets its alarm, and a confirmation that no station has taken up gets a time from which to expire."""
    Alarm, Channel, Job = (apps.get_model("instruments", name) for name in ("Alarm", "Channel", "Job"))
    for channel in Channel.objects.exclude(alarm=""):
        code = "bench_alarm.silent" if channel.alarm.startswith(_SILENT) else "bench_alarm.not_off"
        Alarm.objects.create(code=code, message=channel.alarm, station=channel.station, channel=channel, locks=True)
    Job.objects.filter(state="running", started_at=None).update(confirmed_at=models.F("created_at"))


class Migration(migrations.Migration):
    dependencies = [("instruments", "0003_alarms_and_interlocks")]

    operations = [migrations.RunPython(carry_over, migrations.RunPython.noop)]
