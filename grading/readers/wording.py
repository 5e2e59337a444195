"""What the readers say about a file."""

from estimation.messages import Wording


class ReadNote(Wording):
    """Routine remarks on how a file was read. They are for whoever uploads it, and stay off a certificate."""

    MARKED_SIMULATED = "The file says that its data is simulated, so every result from it is marked as simulated."
    SHEETS_JOINED = "The samples of {count} sheets were joined."
    LAST_LINE_LEFT_OUT = "The last line, cut off or a footer, was left out."
    LINES_WITHOUT_SAMPLE = "{count} line(s) hold no sample, first row {row}; they were left out."
    REPEATED_ROWS = "{count} row(s), from row {row}, repeat earlier ones, as overlapping exports do, and were left out."
    SUMMARY_ROWS = "{name}: row(s) {rows} sum up or rule off the others and were left out."
    NO_CAPACITY = "{name}: {count} row(s) have no capacity and were left out."
    IGNORED_COLUMNS = "These columns were ignored: {labels}."
    ALTERNATE_ROWS = "Current and voltage stand on different rows; each was joined to the nearest of the other."
    COLUMN_GUESSED = "{label!r} was taken for the {quantity}."
    SIGNAL_CHOSEN = "The {quantity} was taken from {label!r}. A column map can name another."
    CURRENTS_JOINED = "{charge!r} and {discharge!r} were joined, as the charge and the discharge current."
    CURRENT_FROM_POWER = "The log has no current, so power was divided by voltage."

    NEWEST_FIRST = "The rows run from newest to oldest; they were reversed."
    PASSES_MIDNIGHT = "Time passes midnight in {count} place(s); it was made continuous."
    HOURS_LOST = "Time has lost its hours and starts again in {count} place(s); it was made continuous."
    DAYLIGHT_SAVING = "Time jumps by a daylight-saving hour in {count} place(s); it was made continuous."
    TIME_JITTER = "Time steps back slightly in {count} place(s); it was made continuous."
    TIME_RESTARTS = (
        "Time starts again, as step time and joined exports do, in {count} place(s); it was made continuous."
    )
    TRIPS_JOINED = "The time starts again {count} times; each start was read as another trip."
    TIME_UNIT_BY_CLOCK = "By the wall clock, time is in {unit}; it was converted."
    TIME_UNIT_BY_COUNTER = "By the capacity counter, time is in {unit}; it was converted."
    TIME_UNIT_BY_SOC = "By the SOC, time is in milliseconds; it was converted."

    COLUMN_UNITS_ASSUMED = "{name} gives no unit for {labels}; {units} assumed."
    UNITS_ASSUMED = "No unit is given for {quantities}; amperes and volts are assumed."
    SECONDS_ASSUMED = "No unit is given for time; seconds are assumed."
    CELSIUS_ASSUMED = "No unit is given for {label!r}; °C is assumed."
    CURRENT_UNIT_BY_COUNTER = "By the capacity counter, the current is in {unit}; it was converted."
    COUNTER_UNIT_BY_CURRENT = "By the current, the capacity counter is in {unit}; it was converted."
    READ_AS_MILLIVOLTS = "The voltage is too high to be in volts and was read as millivolts."
    READ_AS_VOLTS = "The voltage is too low to be in millivolts and was read as volts."
    READ_AS_KELVINS = "{label!r} is too high to be in °C and was read as kelvins."
    SOC_AS_FRACTION = "The SOC stays within 0 to 1, and was read as a fraction."
    SOH_FROM_DETERIORATION = "The BMS's SOH is taken as {new_percent} % less its worst cell's deterioration."

    LEADS_SWAPPED = "The voltage is negative throughout, as with swapped leads; its sign was reversed."
    SIGN_REVERSED = "Discharge is positive in this file, by {evidence}; the sign was reversed."
    SIGN_FROM_STATES = "The current has no sign; its direction was taken from the file's other columns."
    SIGN_FROM_VOLTAGE = "The current has no sign; its direction was taken from the voltage trend of each step."

    GAPS_COUNTED = "The log has {count} gap(s), over which the cycler's counter gave the charge."
    CURRENT_ROUNDED = (
        "The cycler's counter shows {ratio:.4g} times the charge that the logged current gives, which is coarsely "
        "rounded; the counter was used."
    )


class ReadWarning(Wording):
    """What was lost or left uncertain. Whoever relies on the result should see it."""

    AMBIGUOUS_DATE = (
        "The file's date was taken as {taken}, but may be {others}: state the date of the test, or give "
        "dates=day-first or dates=month-first in a column map."
    )
    CLOCK_NOT_SET = "The file is dated in the future or before 1995, so the date of the test is not known."
    DATE_ORDER_ASSUMED = (
        "Its dates may be day or month first, and were read as {order}. A column map can say, as in dates=day-first."
    )
    TWO_PART_TIME = "Its times were read as {form}. A column map can say, as in time=1:hh:mm or time=1:mm:ss."
    MAY_BE_MILLISECONDS = (
        "No unit is given for time, and seconds are assumed. If it is milliseconds, map it as time=COL:ms."
    )
    MAY_BE_KELVINS = (
        "{label!r} reads about {degrees:.0f}, which is too hot for a battery. Check the sensor, or if the unit is K, "
        "say so in a column map."
    )
    MAY_BE_FAHRENHEIT = (
        "{label!r} has no unit and stays above {degrees}. It was read as °C: if it is in °F, say so in a column map."
    )
    TIMED_BY_COUNTER = "The file has no times. By its counter and its current, the rows are {interval_s:.3g} s apart."
    READ_AS_MILLISECONDS = (
        "No unit is given for time. In seconds, more charge would flow than the voltage or the rating allows, so it "
        "was read as milliseconds. A column map can say, as in time=COL:s."
    )
    CHARGE_COLUMN_DIFFERS = "The column {label!r} gives {stated_ah:.4g} Ah, but the rows hold {moved_ah:.4g} Ah."
    CODE_PAGE_GUESSED = "{place}: {text!r} {doubt}."

    COARSE_CLOCK = "The clock is coarse: it ticks every {tick_s:.3g} s, and rows that share a stamp were spaced evenly."
    RIVAL_COLUMN = "The column {rival!r} shows {ratio:.4g} times the {quantity} of {used!r}, which was used."
    RIVAL_THERMOMETER = (
        "{rival!r} differs by up to {kelvins:.0f} K from {used!r}, which was taken for the battery's temperature."
    )

    NUL_RUNS = "The file has {count} run(s) of zero bytes, as a power cut leaves. Rows may be missing there."
    GARBLED_ROWS = "{count} row(s), from row {row}, read zero or what no battery could give, and were left out."
    UNREADABLE_ROWS = "{count} row(s) cannot be read, first row {row}, {cause}; they were left out."
    MISSHAPEN_ROWS = "{count} rows that were cut short or run together were left out."
    ROWS_WITHOUT_TIME = "{count} rows without a readable time were left out."
    STRAY_STAMPS = "{count} row(s), from row {row}, are stamped far out of time and were left out."
    VOLTAGE_SPIKES = "{count} row(s), from row {row}, hold a voltage that no battery could jump to and were left out."
    IMPOSSIBLE_READINGS = "Impossible readings were left out: {counts}."
    COUNTER_JUMPS = "The cycler's counter jumps in {count} place(s), where the current was used."

    UNLOGGED_CHARGE = (
        "The SOC rises by {points:.0f} points that the current does not explain: about {charge_ah:.3g} Ah of charging "
        "was not logged. Those stretches give no capacity."
    )
    UNLOGGED_DISCHARGE = (
        "The SOC falls by {points:.0f} points that the current does not explain: about {charge_ah:.3g} Ah of "
        "discharge was not logged. Those stretches give no capacity."
    )

    SIGN_ASSUMED = (
        "Nothing in the log shows the sign of its current, so discharge was taken as {sign}. State it in a column "
        "map, such as sign=discharge-positive."
    )
    STATED_SIGN_DOUBTED = "The column map's sign was used, but {evidence} shows the opposite."
    UNSIGNED_CURRENT = (
        "The current keeps one sign while the SOC both rises and falls, so charge and discharge are mixed up."
    )


class ReadHold(Wording):
    """Open questions that could change a grade, and keep it provisional."""

    SHEET_NOT_READ = "Sheet {sheet} also holds samples and was not read: give sheet=NAME."
    MIXED_CHANNELS = "Many rows share a time but not a voltage, as if several channels were mixed."
    MANY_UNREADABLE_ROWS = "{count} row(s) cannot be read, first row {row}, {cause}; they were left out."
    TWO_CURRENTS = "{charge!r} and {discharge!r} both carry current at once: give the right one in a column map."
    RIVAL_COLUMN = (
        "The column {rival!r} shows {ratio:.4g} times the {quantity} of {used!r}, which was used: give the right one "
        "in a column map."
    )
    RIVAL_THERMOMETER = (
        "{rival!r} differs by up to {kelvins:.0f} K from {used!r}, which was taken for the battery's temperature: "
        "give the right one in a column map."
    )
    REFILLED = (
        "At row {row} a discharge starts again from full, with no charge before it, as if two tests were joined. "
        "Save each as its own file."
    )
    RETRACED = (
        "Near row {row} the voltage steps back up under the same load and falls again, as if rows were copied in. "
        "That charge may be counted twice. Export the test again, or repeat it."
    )
    CHARGE_COLUMN_DIFFERS = (
        "The column {label!r} gives {stated_ah:.4g} Ah, but the rows hold {moved_ah:.4g} Ah: check the units. If it "
        "does not count this test's charge, give counter=none in a column map."
    )
    HELD_WHEN_READ = (
        "Some of its rows come from a log with an open question, which read_log gave as a warning. Settle that first."
    )
    SEVERAL_TESTS = (
        "The file holds {count} tests that each start their time again. Save each as its own file, or if all are one "
        "battery's, give channel=none in a column map."
    )

    COARSE_CLOCK = (
        "The clock is coarse: it ticks every {tick_s:.3g} s, in which up to {charge_ah:.3g} Ah flows, and no counter "
        "covers it. Export the times with their seconds."
    )
    TWO_PART_TIME = (
        "Times such as 10:30 may be hh:mm or mm:ss, and were read as mm:ss. Say which in a column map, as in "
        "time=1:hh:mm or time=1:mm:ss."
    )
    CLOCKS_DISAGREE = "The wall clock runs {ratio:.3g} times as fast as the test time."
    RESTART_UNDER_LOAD = (
        "Time starts again during a discharge, at sample {sample}: charge may be missing or counted twice there."
    )
    LASTS_YEARS = "The test appears to last {years:.1f} years: its time is probably in another unit."
    UNCOVERED_GAP = (
        "Nothing was logged for {gap_s:.0f} s after {time_s:.0f} s and no counter covers it, so up to "
        "{charge_ah:.3g} Ah of discharge is a guess."
    )

    COUNTER_DISAGREES = (
        "The cycler's counter shows {ratio:.4g} times the charge that the logged current gives: check the units of "
        "time, current and capacity. The current was used."
    )
    COUNTER_FAR_OFF = (
        "The cycler's counter shows {counted_ah:.4g} Ah moved and the logged current {integral_ah:.4g} Ah: check the "
        "units of time, current and capacity. The current was used."
    )
    COUNTER_JUMPS = (
        "The cycler's counter jumps by {charge_ah:.3g} Ah at {time_s:.0f} s, more than the current could move. The "
        "jump was not counted, but rows or time may be missing there."
    )
    SUMMARY_DISAGREES = (
        "The file's own summary gives {stated_ah:.4g} Ah, but its rows hold {moved_ah:.4g} Ah: export it again, whole."
    )
    UNANSWERED_CURRENT = (
        "A reading of {current_a:.4g} A at {time_s:.0f} s is not answered by the voltage, and such readings count "
        "for much of the charge."
    )
    UNCAUSED_VOLTAGE = (
        "The voltage leaps to {voltage_v:.4g} V at {time_s:.0f} s and back while the current stays: a bad reading or "
        "a bad contact."
    )
    VOLTAGE_LOST = (
        "From row {row} the voltage is zero, and it went under load: a lead came off, or the battery's own "
        "protection opened."
    )
    SPARSE_PULSES = (
        "The current changes from row to row and no counter covers it, so the charge moved may be anything from "
        "{low_ah:.3g} to {high_ah:.3g} Ah."
    )

    READ_AS_MILLIAMPERES = "The current would be {size} and was read as milliamperes. Confirm its unit with a map."
    IMPOSSIBLE_CURRENT = "The current is {size}: check the column map's unit and the rated capacity."
    IMPOSSIBLE_SWEEP = (
        "The voltage sweeps the battery's window while {percent:.3g} % of its rated charge moves: check the rating, "
        "and give the units of time and current in a column map."
    )

    SIGN_AGAINST_STATES = "The sign of the current disagrees with the file's charge and discharge states."
    SIGN_AGAINST_VOLTAGE = "The voltage rises on discharge and falls on charge: check the sign of the current."
    UNSIGNED_CURRENT = (
        "The current keeps one sign while the voltage both rises and falls: map the state column (state=...)."
    )


_ROUTINE_CODES = frozenset(note.code for note in ReadNote)


def is_routine(code: str) -> bool:
    """Whether the message with this code only says how a file was read."""
    return code in _ROUTINE_CODES
