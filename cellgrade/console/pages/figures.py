"""The shop's figures for a period."""

from django import forms
from django.http import HttpRequest, HttpResponse

from cellgrade.console.forms import day_field
from cellgrade.console.plots import pictures
from cellgrade.figures.labels import cautions, label_of, remarks, shown_lines
from cellgrade.figures.periods import CHOICES, Period, choose_period
from cellgrade.figures.results import Amount
from cellgrade.figures.sheets import workbook_response
from cellgrade.figures.totals import figures_for
from estimation.errors import InputError
from grading.admin.base import actor_of, errors_on, read_only_view, shows_errors
from grading.rendering import render_page


class PeriodForm(forms.Form):
    period = forms.ChoiceField(choices=CHOICES, required=False)
    first_day = day_field("First day", required=False)
    last_day = day_field("Last day", required=False)

    def chosen(self) -> Period:
        if not self.is_valid():
            raise InputError(f"Write the days as 2026-03-31, or choose one of {', '.join(CHOICES)}.")
        return choose_period(**self.cleaned_data)


def _rows(amounts: dict[str, Amount]) -> list[tuple[str, Amount, list[str]]]:
    return [(label_of(name), amount, remarks(amount)) for name, amount in amounts.items()]


@read_only_view
def page(request: HttpRequest) -> HttpResponse:
    from cellgrade.figures.charts import OF_A_PERIOD

    form, period = PeriodForm(request.GET), None
    with errors_on(form):
        period = form.chosen()
    choices = [(name, label, choose_period(name) == period) for name, label in CHOICES.items()]
    if period is None:
        return render_page(request, "figures", "Figures", form=form, choices=choices)
    figures = figures_for(period=period, actor=actor_of(request))
    return render_page(
        request,
        "figures",
        f"Figures, {period}",
        form=PeriodForm({"first_day": period.first_day.isoformat(), "last_day": period.last_day.isoformat()}),
        choices=choices,
        figures=figures,
        cautions=cautions(figures),
        lines=_rows(shown_lines(figures)),
        stock=_rows(figures.stock),
        plots=pictures(OF_A_PERIOD, figures),
    )


@read_only_view
@shows_errors
def xlsx(request: HttpRequest) -> HttpResponse:
    return workbook_response(figures_for(period=PeriodForm(request.GET).chosen(), actor=actor_of(request)))
