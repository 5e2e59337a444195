"""What the analysis of capacity tests says to people."""

from estimation.messages import Wording


class SetAsideBecause(Wording):
    """Clauses that say why a discharge is no capacity test."""

    FILE_ENDS = "the file ends during the discharge, at {end_v:.2f} V a cell"
    STOPPED_EARLY = "it stopped at {end_v:.2f} V a cell, above the cut-off"
    NOT_FULL = "it started at {start_v:.2f} V a cell, below full charge"
    START_UNSEEN = "the file begins under load, at {start_v:.2f} V a cell, which does not show a full charge"
    PULSE_TEST = "it was interrupted {pauses} times, as in a pulse test"
    SPLIT = (
        "one file stops at {end_v:.2f} V a cell and the next goes on from there. If they are one test of one battery, "
        "export it as one file"
    )
    COUNTER_STILL = "the charge counter did not move"
    NO_LOAD = "it holds only charge or rest"
    TOO_SHORT = "no load lasts longer than {seconds:.0f} s, as with pulses or a varying load"
    COLLAPSED = "the load took it to the cut-off in {seconds:.0f} s. Charge it, and test at 0.2C and 25 °C"
    FEW_SAMPLES = "its discharge has only {samples} samples"
    VARYING_LOAD = "its discharge is a varying load, of {least_a:.3g} to {most_a:.3g} A"


class UnderstatedBecause(Wording):
    """Clauses that say why the reference test may give more."""

    FAST = "it ran at {c_rate:.2g}C"
    COLD = "it ran at {temperature_c:.0f} °C"
    TEMPERATURE_UNKNOWN = "its temperature was not logged"
    UNDERCHARGED = "it began at {start_v:.2f} V a cell, which does not show a full charge"
    ENDED_HIGH = "it ended at {end_v:.2f} V a cell, above the cut-off"
    CONTRADICTED = "another test contradicts it"


class Retest(Wording):
    REFERENCE_TEST = (
        "charge it to {v_max:g} V a cell until the current falls to C/20, rest it at 25 °C, and discharge it at "
        "{current_a:.3g} A (0.2C) to {v_min:g} V a cell, logging its temperature"
    )


class CapacityWarning(Wording):
    CUT_OFF_ASSUMED = "The discharge ended at {end_v:.2f} V a cell, which was taken to be its cut-off."
    ABOVE_RATING = "It holds {soh_percent:.0f} % of its rating: check the rated capacity."
    PAUSED = "The discharge was paused and resumed. Its parts are counted together."
    GAP = "The log of the discharge has a gap. Charge in it counts only if the voltage went on falling."
    TAIL = "A further {tail_ah:.3g} Ah, drawn after the constant current, is not counted as capacity."
    PAST_CUT_OFF = "A further {past_ah:.3g} Ah, drawn below the cut-off of {v_min:g} V a cell, is not counted."
    TWO_STAGE = (
        "The discharge ran at {fast_c_rate:.2g}C to the cut-off, then on at {c_rate:.2g}C. Both count. This method is "
        "unproven on real cells until the site's own 0.2C tests confirm it, and it understates the energy."
    )
    FADED = "The capacity fell from {best_ah:.4g} to {capacity_ah:.4g} Ah during the tests. Only the latest count."
    UNDERSTATED = "The test may understate the capacity, because {because}."
    LARGE_TERM = "The capacity's uncertainty includes {percent:.1f} % for: {source}."


class CapacityHold(Wording):
    DEAD_TAP = "Tap {number} reads almost no voltage: its lead is broken or its cell is dead."
    FAR_FROM_THE_FILE = (
        "Only {graded_ah:.4g} Ah could be graded, of {own_ah:.4g} Ah that {name} shows flowing without a break. "
        "Check its readings, or test again at one current."
    )
    CONTRADICTED = (
        "{other} gave {other_ah:.4g} Ah and {graded} {graded_ah:.4g} Ah, which their conditions do not explain. "
        "Leave out the one that is wrong."
    )


class OcvWarning(Wording):
    NO_CURVE = "OCV and the circuit need {needs}."
    NO_CIRCUIT = "The circuit cannot be fitted: no discharge shows the step from rest in enough detail."
    WIDE_NEAR = "The OCV cannot be trusted to {limit_mv:.0f} mV a cell near {low:.0f} % SOC: see its band."
    WIDE_BETWEEN = (
        "The OCV cannot be trusted to {limit_mv:.0f} mV a cell in places from {low:.0f} to {high:.0f} % SOC: "
        "see its band."
    )
    FAST_RATES = "The OCV is extrapolated from {c_rate:.2g}C and above: add a discharge at 0.2C for a surer one."
    CLOSE_RATES = "The rates lie close together, which magnifies every error in the OCV."
    TEMPERATURES_DIFFER = "The discharges behind the OCV began {spread_k:.0f} K apart, so it cannot be trusted."
    LFP_HYSTERESIS = "This is LFP's OCV after discharge. After a charge it rests some tens of millivolts a cell higher."
    ONE_BRANCH = "The OCV is the slow discharge plus its first drop: with no slow charge, hysteresis is not seen."
    RESTS_FAR_APART = "The OCV is interpolated between rests up to {points:.0f} points of SOC apart."
    NO_LOW_REST = "No rest shows the OCV below {soc_percent:.0f} % SOC."
    BRANCHES_DIFFER = (
        "The slow charge took {charged_ah:.4g} Ah and the discharge gave {discharged_ah:.4g} Ah. "
        "Each OCV branch is scaled to its own total: check the current sensor's offset."
    )


class CellAdvice(Wording):
    SMALL = "it holds {capacity_ah:.3g} Ah where the middle cell holds {middle_ah:.3g} Ah"
    RESISTIVE = "its resistance, joints included, is {ratio:.1f} times the middle cell's"
    BEGAN_EMPTIER = "it began {offset_ah:.2g} Ah less charged than the middle cell"
    BEGAN_FULLER = "it began {offset_ah:.2g} Ah more charged than the middle cell"
    WEAK = "Cell {number} is weak: {facts}."
    UNBALANCED = "Cell {number} is out of balance, not weak: {facts}."
    REBALANCE = "Rebalancing would recover about {recovered_ah:.2g} Ah ({percent:.0f} % more)."
    REBALANCING_FUTILE = "Rebalancing would recover next to nothing."
    REPLACE = "Replacing {cells} would recover about {recovered_ah:.2g} Ah more than rebalancing alone."
    TEST_SELF_DISCHARGE = "After rebalancing, test {cells} for self-discharge, which is one cause of lost balance."
    CANNOT_TELL = (
        "Weakness cannot be told from imbalance in {cells}: the curves are too flat or too unlike, or no "
        "tapped cell reached the cut-off. Charge each cell to full and test again."
    )
    UNREAD = "No believable voltage was logged for {cells}."
    ALL_NORMAL = "No cell is weak or out of balance."
