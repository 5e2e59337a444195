"""The currents below which a battery counts as resting. They differ because each is set by a different disturbance."""

# A pseudo-random test may use a small amplitude, so only a reading of almost zero is its opening rest.
PRBS_REST_C_RATE = 0.001
# A cycler with its output off. It lies below the taper of any charge and the slowest test, which must count as load.
REST_C_RATE = 0.005
# Twice that, where single samples are sorted into rest and load, so that noise does not break a rest.
IDLE_C_RATE = 0.01
# A log's first sample, whose voltage gives the initial SOC. The IR drop of this current is a few millivolts.
OPENING_REST_C_RATE = 0.02
# A BMS's current sensor may read this at rest, so the SOC filters take a steady current below it for a possible offset.
SENSOR_OFFSET_C_RATE = 0.03
# A standing vehicle's lights and heating. Above it, the vehicle is being driven.
AUXILIARY_C_RATE = 0.05
# Negligible beside a screening pulse of 0.5C, and too small for a BMS's cell voltages to need an allowance for sag.
LIGHT_LOAD_C_RATE = 0.1

# A cycler's offset and noise grow with its range, so beside a large load a rest is also a share of that load.
REST_SHARE_OF_LOAD = 0.04
# For a tap's rest voltage, which is a median of several samples and so tolerates one with a little current.
TAP_REST_SHARE_OF_LOAD = 0.05
# Lower after a fast first stage, since the slow second stage is itself a small share of it.
REST_SHARE_OF_FIRST_STAGE = 0.02
