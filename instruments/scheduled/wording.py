"""What is said about cyclers that run their own schedule."""

from estimation.messages import Wording


class ScheduledNote(Wording):
    UNPROTECTED_STRING = "a string of {series} cells needs its own protection on a cycler that runs its own schedule"


class FolderNote(Wording):
    ONLY_CAPACITY = "a cycler that is reached through its exports takes only capacity tests"
    TOO_MANY_STEPS = "the test has {steps} steps, and at most {most} are set by hand"
    NEVER_HEARD = "No watcher has named this cycler yet. Start it with --cycler {cycler}."
    LAST_HEARD = "Its watcher last started or sent a file at {at:%Y-%m-%d %H:%M}."
    START_IT = "Start the test in the cycler's own software. Its export will end this job."
    NOT_STOPPED = (
        "Not stopped: cellgrade cannot switch this cycler off. Stop channel {channel} in the cycler's own software, "
        "then confirm that it is stopped."
    )
    NONE_STOPPED = (
        "Not stopped, since cellgrade cannot switch their cycler off: {channels}. Stop them in the cycler's own "
        "software, or use the emergency stop."
    )
    STOPPED_BY_HAND = "Stopped at the cycler."


class StepText(Wording):
    ACIR = "By hand: measure the AC-IR, and record it on the battery's page"
    OPTIONAL_ACIR = "By hand, if there is a meter: measure the AC-IR, and record it on the battery's page"
    REST = "Rest for {span}"
    CHARGE = "Charge at {current_a:.4g} A to {voltage_v:.4g} V"
    DISCHARGE = "Discharge at {current_a:.4g} A to {voltage_v:.4g} V"
    TAPERED = "{step}, and hold that until {taper_a:.4g} A"
    AT_MOST = "{step}, for at most {amount}"
    PROTECTIONS = (
        "The battery's limits, for the cycler's protections: {low_v:.4g} to {high_v:.4g} V, {charge_a:.4g} A on "
        "charge, {discharge_a:.4g} A on discharge, {low_c:g} to {high_c:g} °C."
    )
