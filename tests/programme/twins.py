"""Twins of the paper's bath."""

from hiltune.analysis.model import Channel
from hiltune.twin.model import Coil, Twin

HOT = Channel(gain=10 / 6.35, time_constant=41900 / 6.35, dead_time=240)
COIL = Coil(rate=1.32 / 41900, dead_time=138, coolant=16)
BATH = Twin(HOT, COIL, ambient=22, heater_lag=40, sensor_lag=15, valve_cycle=10)
TWO_CHANNEL = Twin(Channel(1.56, 6600, 240), Channel(2.03, 2145, 138), ambient=22, valve_cycle=10)
HEAT_ONLY = Twin(HOT, None, ambient=22)
