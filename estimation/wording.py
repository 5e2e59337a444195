"""What the analysis of capacity tests says to people."""

from estimation.messages import Wording


class SetAsideBecause(Wording):
    """Clauses that say why a discharge is no capacity test."""

    FILE_ENDS = "the file ends during the discharge, at {end_v:.2f} V a cell"
    STOPPED_EARLY = "it stopped at {end_v:.2f} V a cell, above the cut-off"
    NOT_FULL = "it started at {start_v:.2f} V a cell, below full charge"
    PULSE_TEST = "it was interrupted {pauses} times, as in a pulse test"
    COUNTER_STILL = "the charge counter did not move"


class CapacityWarning(Wording):
    CUT_OFF_ASSUMED = "The discharge ended at {end_v:.2f} V a cell, which was taken to be its cut-off."
    ABOVE_RATING = "It holds {soh_percent:.0f} % of its rating: check the rated capacity."
    PAUSED = "The discharge was paused and resumed. Its parts are counted together."
    GAP = "The log of the discharge has a gap. Charge in it counts only if the voltage went on falling."
    TAIL = "A further {tail_ah:.3g} Ah, drawn after the constant current, is not counted as capacity."
    LARGE_TERM = "The capacity's uncertainty includes {percent:.1f} % for: {source}."


class CapacityHold(Wording):
    DEAD_TAP = "Tap {number} reads almost no voltage: its lead is broken or its cell is dead."
    CONTRADICTED = (
        "{other} gave {other_ah:.4g} Ah and {graded} {graded_ah:.4g} Ah, which their rates do not explain. "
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
