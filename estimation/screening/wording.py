"""Why a screening model gives no estimate."""

from estimation.messages import Wording


class Declined(Wording):
    UNPROVEN = "The model gave an estimate for only {count} of the reference cells, and needs {fewest} to prove itself."
    NO_SWEEP = "It holds no constant current for about {minutes:g} minutes."
    NO_READINGS = "Its voltage has no new reading for {seconds:.0f} s: the log has a gap, or is stuck or too coarse."
    OTHER_RATING = "It is unlike the training batteries: none of them is rated {rated_ah:g} Ah."
    OTHER_RATE = "It is unlike the training batteries: too few of them were tested at {c_rate:+.2g}C."
    OTHER_VOLTAGE = "It is unlike the training batteries: too few of their curves pass {voltage_v:.3f} V."
    OTHER_ACIR = "It is unlike the training batteries: its AC-IR is well outside theirs."
    OTHER_SHAPE = "It is unlike the training batteries: its curve has an unfamiliar shape."
    OTHER_SOH = "It is unlike the training batteries: its SOH seems well outside their {low:.0f} to {high:.0f} %."
