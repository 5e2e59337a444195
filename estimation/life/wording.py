"""What an outlook says of a battery's remaining life."""

from estimation.messages import Wording

_BY_MODEL = "by NREL's BLAST-Lite model of another cell, {model}."
_STOP_EARLY = "{count} of the cohort's {cells} cells stop before {end_soh_percent:g} % SOH and were "


class OutlookNote(Wording):
    REMAINING = "About {cycles:,} more cycles ({low:,} to {high:,}) to {end_soh_percent:g} % SOH, under {duty}."
    SPENT = "It is already at or below {end_soh_percent:g} % SOH."
    ACCELERATING = "Its fade is accelerating."
    INTERVAL = "The range is an 80 % interval from {peers} cells of its type."
    SMALL_COHORT = "Indicative: that is a small cohort."
    OWN_TREND = "Indicative: it continues its own trend, with no cohort to compare."
    SHORTENED = "Indicative: its history ends at {soh_percent:.1f} % SOH, so it was shortened to suit the bench's."
    MODELLED = "Indicative: from its SOH and its age of {age_years:.1f} years, " + _BY_MODEL
    MODELLED_WITHOUT_AGE = "Indicative: from its SOH and an assumed age, " + _BY_MODEL
    PAST_UNKNOWN = "Its past use is unknown, which widens the range."
    PAST_KNOWN = "Its {stress} past use scales the figure by {factor:.2f}."


class UnstatedDuty(Wording):
    COHORT = "the duty of its cohort's test"
    HISTORY = "the duty of its capacity history"


class CohortWarning(Wording):
    CARRIED_ON = _STOP_EARLY + "carried on along their trend."
    LEFT_OUT = _STOP_EARLY + "left out, which shortens the predictions."
