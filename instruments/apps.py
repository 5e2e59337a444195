from django.apps import AppConfig


class InstrumentsConfig(AppConfig):
    name = "instruments"

    def ready(self) -> None:
        from grading.services.assessments import assessed
        from grading.services.cyclers import cycler_named
        from instruments.services.cyclers import cyclers_named
        from instruments.services.triage import triage

        assessed.connect(triage)
        cycler_named.connect(cyclers_named)
