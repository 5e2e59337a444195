"""What a usage history says of how hard a battery was used, and of its SOH."""

from estimation.messages import Wording


class StressReason(Wording):
    TOO_LITTLE_DRIVING = "The logs hold too little driving to rate."
    MEAN_RATE = "Its mean discharge rate was {c_rate:.2f}C over {hours:.1f} logged hours."
    HOT = "It spent {share:.0%} of the time at {temperature_c} °C or more."
    FAST_CHARGED = "Fast chargers gave it {share:.0%} of its charge."
    KEPT_FULL = "It spent {share:.0%} of the time at {soc_percent} % SOC or more."


class Coverage(Wording):
    CHARGE = "The logs cover {percent} % of the {whole:,.0f} Ah that the BMS has counted out."
    DISTANCE = "The logs cover {percent} % of the {whole:,.0f} km on the odometer."
    TIME = "The logs cover {percent} % of the battery's {whole:,.0f} days in service."
    UNKNOWN = "How much of its life the logs cover is unknown: there is no lifetime counter, odometer or age."


class UsageWarning(Wording):
    SOH_DISAGREES = (
        "{first} SOH ({first_percent:.1f} %) and {second} SOH ({second_percent:.1f} %) "
        "differ by more than their uncertainties allow."
    )
    OF_LOG = "{name}: {warning}"
    OF_LOGS = "{name} and {more} more: {warning}"
    OVERLAP = "The logs overlap by {minutes:.1f} min, which were counted once."
    NO_SOC_FROM_VOLTAGE = "No SOC was estimated from the voltage. {cause}"
    POLARISED = "ΔV / ΔI over {period_s:.3g} s takes in some polarisation, so it reads above R0."
    SPARSE = "Its rows are {minutes:.0f} min apart, too far to say how the battery was used."


_TOO_SLOW = "A row every {period_s:.3g} s is too slow to integrate the current well"
_SUMS = "a net {counted_ah:+.1f} Ah, against {integrated_ah:+.1f} Ah by the current"


class CounterWarning(Wording):
    MISSING = _TOO_SLOW + ", and the log has no pair of BMS charge counters."
    REJECTED = "The BMS's charge counters were not used: they give " + _SUMS + "."
    USED = _TOO_SLOW + ", so the BMS's counters were used: " + _SUMS + "."
    DIFFER = "The BMS's charge counters give " + _SUMS + ", which was used."
