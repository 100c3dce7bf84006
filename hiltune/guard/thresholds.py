"""The guard's thresholds, in °C beyond the noise. docs/how-it-works.md gives the checks."""

SPIKE = 1.0  # a lone reading this far past its forecast is not believed
FULL_OUTPUT = 99.0
WOBBLE = 1.0  # % by which an output that is held through the set point moves by itself
SURPLUS = 20.0  # % beyond the output that should hold the rig, which must then move it

# A push: an answer, and an answer the wrong way.
ANSWER, WRONG_WAY = 0.25, 0.6
# The share of an answer that may be lost again, by sign. A coolant's own temperature wanders.
LOST = {1: 0.5, -1: 0.85}
# Of the least move due, the rig must make this share before that move reaches DUE.
SHARE_OF_DUE, DUE = 0.25, 1.0

# The allowance of unanswered heat is the hot step for this share of test.max_duration. After the
# first answer it is so many times the heat that brought it, and so many times as long to wait.
ALLOWANCE = 3 / 8
UNFELT_DOSES, UNFELT_DELAYS = 5, 3
NO_WARMER = 1.0  # above the first answer, up to which its output is sure to warm the rig

# The worst sound rig: the share of its slope that a channel keeps, as a coil weakens near its
# coolant, and how much stronger the opposing one may be.
KEPT, OPPOSING = {1: 0.5, -1: 0.25}, 2.0
AMBIENT_ERROR = 3.0  # pulses on a warm rig show only roughly where it would rest
DEAD_ZONE = {1: 6.0, -1: 10.0}  # % that may only hold the rig, or not open a sticking valve
UNREAD_ERROR = 1.0  # nearer to the set point, outputs that are only worked out prove nothing
UNREAD_OUTPUT = 20.0  # % by which they may be wrong, above all just after a change of settings

# The observer's load is at most this share of the rig's own pace, and this % of the heater's power.
MODEL_DOUBT, LOAD = 0.3, 3.0
LOAD_DEGREES = 5.0  # by which the latter may move the rig in the long run
# A miss of this much is a surprise, once the twin has used this share of the room to a limit.
ASTRAY, SHARE_OF_ROOM = 1.0, 1 / 3
HUSHED, NOISY = 30, 0.6  # repeats that noise of this share of a count does not allow
# By sign: a move of the twin's that the reading must have begun to follow, and within how many
# delays. A twin knows its cooling less well, so that is given far longer.
LEFT_BEHIND, LEFT_FOR = {1: 4.0, -1: 2.0}, {1: 1, -1: 12}
FAR_ASTRAY = 6.0  # anywhere, a miss of that share of the room is one too, if it is this large
# A refit that leaves the heater less than this share of its early effect may have learnt a fault.
STILL_AS_STRONG, EARLY_DELAYS = 0.5, 3
# So may any twin that takes so many times too long over a part of the rig's first move. It may be
# late by a share of its delay, and by the seconds by which a relay gives a cycle's heat early.
FAR_QUICKER, FIRST_MOVE, FIRST_RISE = 3.0, 1.5, 3.0
DASH = 8  # or over any move of this size, at full power
SHARE_OF_DELAY, RELAY_LEAD = 1 / 4, 15.0
NEXT_TO_NONE = 0.12  # of the other channel's slope, or of its own earlier one
YOUNG_DELAYS = 1.5  # the factor by which a twin from the first pulses may be too quick
IDLE, STRAY_HEAT = 3.0, 25.0  # % of heat that counts as off, and an unasked load worth a warning

# A programme without a twin must answer within so many delays.
HEADWAY_DELAYS = 2.5
RUNAWAY = 2.0  # of rise under full cooling; a coolant that wanders does less
COOLING_FADES = 1.5  # this far below the test, the coolant may be too near for any cooling
SAMPLES_OVER_CAP = 3

# A reactor's batch. Until its time constant is known, it is taken to lie between these seconds.
QUICK_BATCH, SLOW_BATCH = 150.0, 2400.0
PACE_MOVE = 1.0  # a move of this size shows the time constant
GLASS_LAG = 60.0  # seconds for which a batch may go on after its jacket has turned
ROOMS, USUAL_ROOM = (14.0, 32.0), 22.0  # what a probe in the air may read
PROBES_DIFFER, BATCH_LOSS = 1.0, 0.15  # at rest; the latter for each K from the room
# A move that the jacket did not cause is doubted from this size, beyond what a reaction makes in
# K a second. Away from the room, it must also be this abrupt from one sample to the next.
JUMP, REACTION, ABRUPT = 1.0, 0.3 / 60, 3.0
WET_PROBE = 4.0  # by which it may warm again as it dries
LEASH = 1.0  # by which a doubted probe may still move the jacket
# A reading stands while it moves by less than this, and this share of what was due.
STANDING, SHARE_FOLLOWED = 0.1, 0.08
# It may stand while so much was due: after a fall to the room, otherwise, and without any change.
LIFTED_DUE, STANDING_DUE, FROZEN_DUE, FROZEN_COUNTS = 1.5, 4.0, 0.5, 10
SUSPECT_DUE = 0.1  # a programme does not end on a reading that has stood while so much was due
TURNING, PEAKING = 150.0, 600.0  # seconds for which it may stand, and above its jacket
JACKET_MOVE, AT_THE_END = 2.0, 0.8  # the latter is a share of the room that the jacket has
# Past max_difference, a jacket may go on by this much, and must turn within so long.
JACKET_RUNS, CLOSING_DELAYS, LEAST_CLOSING = 3.0, 8, 600.0
