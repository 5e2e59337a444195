"""A battery's remaining life by the best evidence that there is for it, as plain data with a sentence to show."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from estimation.c_rates import RATINGS
from estimation.life.ageing import HORIZON_YEARS, MODELS, STORAGE_DUTY, YEAR_DAYS, Duty, remaining_days
from estimation.life.cohort import Cohort
from estimation.life.fade import Fade, checked_end_soh
from estimation.life.wording import OutlookNote, UnstatedDuty
from estimation.messages import Message

END_SOH_PERCENT = 60.0
# How far the ageing model may be out, as shares of what it predicts. A judgement: the model has no knee point.
MODEL_BAND = (0.4, 1.25)
# A history whose last SOH is this many points above the measured one is out of date.
STALE_POINTS = 3
# The mean discharge rate of ordinary driving, and the rates of the easiest and hardest past that are allowed for.
ORDINARY_C_RATE = 0.45
PAST_C_RATE_RANGE = (0.2, 2.0)
# In the NMC model, cycle life goes as the C-rate to this power.
LIFE_BY_C_RATE = -0.49


class LifeOutlook(TypedDict):
    """A dict, as earlier releases returned. `low` and `high` bound `cycles`."""

    method: str
    cycles: int
    low: int
    high: int
    years: float | None
    end_soh_percent: float
    indicative: bool
    duty: str
    accelerating: bool | None
    text: str
    # The sentences of `text`, with their codes and values.
    messages: list[dict[str, Any]]


def _rounded(cycles: float) -> int:
    return int(float(f"{max(cycles, 0):.3g}"))


def _outlook(
    method: str,
    cycles: Sequence[float],
    end_soh_percent: float,
    *,
    indicative: bool,
    duty: str,
    accelerating: bool | None,
    notes: Sequence[Message],
    years: float | None = None,
) -> LifeOutlook:
    likely, low, high = map(_rounded, cycles)
    opening = OutlookNote.REMAINING if high else OutlookNote.SPENT
    sentences = [opening(cycles=likely, low=low, high=high, end_soh_percent=end_soh_percent, duty=duty), *notes]
    if accelerating:
        sentences.append(OutlookNote.ACCELERATING())
    return LifeOutlook(
        method=method,
        cycles=likely,
        low=low,
        high=high,
        years=years,
        end_soh_percent=end_soh_percent,
        indicative=indicative,
        duty=duty,
        accelerating=accelerating,
        text=" ".join(sentences),
        messages=[message.as_json() for message in sentences],
    )


def outlook_from_history(
    history: Fade, cohort: Cohort, soh_percent: float | None, cohort_duty: str = ""
) -> LifeOutlook | None:
    forecast, end_soh, last_soh = cohort.forecast(history), cohort.end_soh_percent, history.soh_percent[-1]
    if forecast.end_cycle is None or forecast.low is None or forecast.high is None:
        return None
    by_cohort = forecast.method == "cohort"
    notes = [OutlookNote.INTERVAL(peers=forecast.peers), *cohort.warnings] if by_cohort else []
    if forecast.few_peers:
        notes.append(OutlookNote.SMALL_COHORT())
    if forecast.method == "trend":
        notes.append(OutlookNote.OWN_TREND())
    share = 1.0
    if (
        soh_percent is not None
        and last_soh > end_soh
        and (soh_percent <= end_soh or soh_percent < last_soh - STALE_POINTS)
    ):
        share = max(soh_percent - end_soh, 0) / (last_soh - end_soh)
        notes.append(OutlookNote.SHORTENED(soh_percent=last_soh))
    return _outlook(
        forecast.method or "",
        [share * (cycle - history.cycle[-1]) for cycle in (forecast.end_cycle, forecast.low, forecast.high)],
        end_soh,
        indicative=forecast.method == "trend"
        or forecast.few_peers
        or (by_cohort and cohort.mostly_extrapolated)
        or share < 1,
        duty=cohort_duty or UnstatedDuty.COHORT() if by_cohort else UnstatedDuty.HISTORY(),
        accelerating=forecast.accelerating,
        notes=notes,
    )


def _past_factors(usage: Mapping[str, Any] | None) -> tuple[list[float], Message]:
    """What its first life does to the likely, low and high figures. An unknown past may have been a harsh one."""

    def factor(c_rate: float) -> float:
        return (min(max(c_rate, PAST_C_RATE_RANGE[0]), PAST_C_RATE_RANGE[1]) / ORDINARY_C_RATE) ** LIFE_BY_C_RATE

    if not usage or usage["stress"] not in RATINGS:
        return [1, factor(RATINGS["severe"]), factor(0)], OutlookNote.PAST_UNKNOWN()
    # Heat or fast charging can make the rating harder than the mean rate alone.
    known = factor(max(usage["mean_discharge_c_rate"], RATINGS[usage["stress"]]))
    return [known] * 3, OutlookNote.PAST_KNOWN(stress=usage["stress"], factor=known)


def outlook_from_model(
    chemistry: str,
    soh_percent: float,
    *,
    age_years: float | None = None,
    usage: Mapping[str, Any] | None = None,
    duty: Duty = STORAGE_DUTY,
    end_soh_percent: float = END_SOH_PERCENT,
    accelerating: bool | None = None,
) -> LifeOutlook:
    model = MODELS[chemistry]
    days = remaining_days(model, duty, soh_percent, checked_end_soh(end_soh_percent), age_years)
    factors, past = _past_factors(usage)
    horizon_days = HORIZON_YEARS * YEAR_DAYS
    # tanh saturates long spans at the horizon, and leaves short ones as they are.
    spans = [
        horizon_days * math.tanh(days * factor * band / horizon_days)
        for factor, band in zip(factors, (1, *MODEL_BAND), strict=True)
    ]
    basis = OutlookNote.MODELLED if age_years else OutlookNote.MODELLED_WITHOUT_AGE
    notes = [basis(age_years=age_years, model=model.name), past]
    return _outlook(
        "ageing model",
        [span * duty.cycles_per_day for span in spans],
        end_soh_percent,
        indicative=True,
        duty=str(duty),
        years=round(spans[0] / YEAR_DAYS, 1),
        accelerating=accelerating,
        notes=notes if days else [],
    )
