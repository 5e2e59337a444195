"""What each kind of evidence says to people."""

from estimation.messages import Wording


class Label(Wording):
    """The names are the keys of gates and criteria."""

    VISUAL = "Visual inspection"
    INCIDENT = "Crash, flood or fire history"
    RECALL = "Recall status"
    INCOMING_VOLTAGE = "Incoming voltage"
    INSULATION = "Insulation"
    BENCH_STOP = "Safety stop on the bench"
    EXPIRY = "Calendar expiry"
    SOH = "State of health"
    SOH_ESTIMATE = "Estimated state of health"
    ENERGY = "State of health by energy"
    CELL_SPREAD = "The spread of SOH among its cells"
    ACIR_OHM = "1 kHz resistance"
    DCR_TWO_TIER_OHM = "Two-tier DC resistance"
    DCR_10S_OHM = "10 s pulse resistance"
    R0_OHM = "Fitted R0"
    SELF_DISCHARGE = "Self-discharge"
    USAGE = "Usage stress"
    OUTLIER = "Outlier in its lot"
    MODULES = "Parts"


class Remedy(Wording):
    CORRECT_ENTRY = "Void the mistaken entry and record it again, or correct the type."
    CORRECT_DATE = "Correct the date of the test, or the date of manufacture."
    CONFIRM_RECYCLE = (
        "Void what is mistaken, or correct the type. If it is right, an engineer confirms it by overriding the grade "
        "to recycle."
    )
    MEASURE_AT_ROOM = "Let it settle at 25 °C and measure its resistance again."
    SET_ASIDE = (
        "Set it aside for an engineer, who recycles it or, if the record is at fault, voids that or corrects the type."
    )
    INSPECT = "An engineer must inspect it, and then set its grade with an override or recycle it."
    SETTLE_PART = "Settle what holds the grade of that part."


class CapacityTestHold(Wording, code_prefix="capacity_doubt"):
    UNANALYSED = "{cause}"
    TOO_HIGH = (
        "It gave {capacity_ah:.4g} Ah where its type is rated {rated_ah:g} Ah. The file is of another battery, or the "
        "rating or the unit of current is wrong."
    )
    TOO_LOW = (
        "It gave only {capacity_ah:.4g} Ah where its type is rated {rated_ah:g} Ah. The file may be of another "
        "battery, or the rating or the unit of current wrong."
    )
    RATED_ENERGY = (
        "Its type's rated energy of {energy_wh:g} Wh does not fit {rated_ah:g} Ah at about {voltage_v:.3g} V."
    )
    GAINED = (
        "An earlier test gave an SOH of {soh_percent:.1f} %, so the uploaded one may be older still. "
        "Void whichever does not describe the battery today."
    )
    LOWER_ON_RECORD = (
        "A discharge that was kept only for the record gave an SOH of {soh_percent:.1f} %. An engineer must void it. "
        "If it describes the battery, upload it again as a capacity test."
    )


class UploadWarning(Wording):
    SHARED = "{name} was already on record for another battery."
    DATE_STATED = "The date of {name} was stated as {stated_on}, where the file says {file_on}."


class Estimated(Wording):
    IN_ONE_GRADE = (
        "A pulse test puts its state of health at {soh_percent:.1f} % ({low:.1f} to {high:.1f}, at 90 %), "
        "all of it within grade {grade}."
    )
    SPANS_GRADES = (
        "A pulse test puts its state of health at {soh_percent:.1f} % ({low:.1f} to {high:.1f}, at 90 %), "
        "which spans grades {best} to {grade}."
    )
    MARGIN = "The interval's lower end is {gap:.1f} % short of grade {better}."
    BASIS = "Estimated from a pulse test by {model}, over the rated {rated_ah:g} Ah."


class NoEstimate(Wording):
    """Why a screened battery needs a capacity test all the same."""

    FLAWED = "The screening model gives no estimate. Its pulse test cannot be used: {flaw}."
    OTHER_TEMPERATURE = (
        "The screening model gives no estimate. It was screened at {temperature_c:.0f} °C, and the model learnt at "
        "{low:.0f} to {high:.0f} °C."
    )
    NO_TEMPERATURE = (
        "The screening model gives no estimate. Its pulse test logged no temperature, and warmth passes for health."
    )
    DECLINED = "The screening model gives no estimate. {cause}"
    SUSPENDED = "The screening model is suspended: {reason}"
    DRAWN = "It was drawn at random for a full test, as a check on the screening model."


class Checked(Wording):
    NONE = "{label}: none recorded."
    NOT_MADE = "{label}: not checked."
    PASSED = "{label} passed."
    FAILED = "{label} failed."
    PASSED_WITH = "{label} passed: {finding}."
    FAILED_WITH = "{label} failed: {finding}."
    VOLTAGE = "{voltage_v:g} V, where {low_v:.4g} to {high_v:.4g} V is allowed. {note}"
    INSULATION = "{measured}, where at least {least} is needed. {note}"
    LOW_INSULATION = "Insulation of {kilohms:,.0f} kΩ is low: a healthy unit reads megohms."


class CheckHold(Wording, code_prefix="check_doubt"):
    VOLTAGE = "An incoming voltage of {voltage_v:g} V does not fit its type. Check the unit, the probes and the type."
    INSULATION = "Insulation of {ohm:g} Ω would be a dead short. Megohms may have been meant."


class Age(Wording):
    UNKNOWN = "Calendar expiry: the date of manufacture or the type's calendar life is not known."
    WITHIN = "It is within the maker's calendar life."
    PAST = "It is past the maker's calendar life."


class DateHold(Wording, code_prefix="date_doubt"):
    BEFORE_MADE = "{name} is dated {tested_on}, before the battery was made on {made_on}."
    IN_FUTURE = "{name} is dated {tested_on}, which was still to come when it was stored."
    MADE_TOO_EARLY = "It is recorded as made on {made_on}, before such batteries were sold."


class Leak(Wording):
    MISTYPED = "A self-discharge of {percent:g} % a month is more than the battery holds. Was it mistyped?"
    INTERNAL_SHORT = "It loses {percent:.1f} % a month at rest, which points to an internal short."
    IMPLAUSIBLE = (
        "A self-discharge of {percent:g} ± {uncertainty:g} % a month is not possible. Check its sign and unit."
    )


class ResistanceHold(Wording, code_prefix="resistance_doubt"):
    TOO_LOW = "{label} is {ratio:.2g} times its value when new. Check the units of both."
    TOO_HIGH = (
        "{label} is {milliohms:,.4g} mΩ, {ratio:,.0f} times its value when new. Check the contacts, and whether "
        "milliohms were given as ohms."
    )
    IMPOSSIBLE = "{label} of {milliohms:,.4g} mΩ is not possible for {rated_ah:g} Ah. Check its unit."
    UNCERTAINTY = "{label} is stated to within {milliohms:,.4g} mΩ, which says nothing of it. Check that unit."
    TEMPERATURE = "{label} was read at {temperature_c:.0f} °C, too far from the 25 °C of its value when new."


class ResistanceWarning(Wording):
    WORSE_STANDS = (
        "{label} was since read as {later_milliohms:.4g} mΩ. The earlier {milliohms:.4g} mΩ stands until the bench or "
        "an engineer measures it again, or an engineer voids it."
    )
    UNUSUAL_R0 = (
        "Fitted R0 is {ratio:.1f} times the 1 kHz resistance, where {normal:g} is normal for the type: look for a bad "
        "contact or a bad cell."
    )


class Breached(Wording):
    HOT = "{name} reaches {value:.0f} °C, where the limit is {limit:g} °C."
    COLD_CHARGE = "{name} charges it at {value:.0f} °C, where the limit is {limit:g} °C."
    LOW = "{name} falls to {value:.2f} V a cell, where the limit is {limit:.2f} V."
    HIGH = "{name} rises to {value:.2f} V a cell, where the limit is {limit:.2f} V."
    READING = "A reading of {taken_on}"


class Inherited(Wording):
    BREACH = "It was part of {holder}, which breached a limit: {breach}"
    SAFETY_STOP = "It was part of {holder}, whose test ended in a safety stop. {note}"


class Capped(Wording):
    USAGE = "Its history of {stress} use caps the grade at {grade}.{reasons}"
    OUTLIER = "{findings}, which caps it at {grade}."
    WEAKEST_PART = "Its weakest graded part, {serial}, is grade {grade}."


class Outlying(Wording):
    SOH = "Its SOH lies {points:.1f} points below its lot's median"
    RESISTANCE = "Its 1 kHz resistance is {ratio:.2f} times its lot's median"


class OfPart(Wording):
    GATE_FAILED = "Its part {serial} failed a safety gate."
    EXPIRED = "Its part {serial} is past the maker's calendar life."
    HELD = "The grade of its part {serial} is held."
