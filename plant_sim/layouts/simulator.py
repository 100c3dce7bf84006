"""The simulator's own map: the law's settings, unconverted."""

from typing import ClassVar

from plant_sim.layouts.base import INT16, Layout, Point
from plant_sim.rig import SETTINGS

_SCALES = (10, 10, 1, 10, 10)


def _whole_above_ten(tenths: float) -> bool:
    return tenths <= 100 or tenths % 10 == 0


class SimulatorLayout(Layout):
    points = (
        Point(0, "temperature"),
        Point(1, "setpoint", INT16, volatile=True),
        Point(2, "mode", (0, 1)),
        Point(3, "output", (-1000, 1000), volatile=True),
        Point(4, "heat"),
        Point(5, "cool"),
        Point(6, "status"),
        Point(10, "xp_h", (0, 1000), on_grid=_whole_above_ten),
        Point(11, "xp_c", (0, 1000), on_grid=_whole_above_ten),
        Point(12, "ti", (0, 1999)),
        Point(13, "td", (0, 9990), on_grid=_whole_above_ten),
        Point(14, "overlap", (-100, 200)),
    )
    modes: ClassVar = {"auto": 0, "manual": 1}
    units = ("C",)
    temperature_scale = 100

    def encode_settings(
        self, xp_h: float, xp_c: float, ti: float, td: float, overlap: float
    ) -> tuple[float, ...]:
        settings = (xp_h, xp_c, ti, td, overlap)
        return tuple(value * scale for value, scale in zip(settings, _SCALES, strict=True))

    def decode_settings(self) -> tuple[float, ...]:
        return tuple(self.memory[n] / scale for n, scale in zip(SETTINGS, _SCALES, strict=True))

    def live(self, heat: float, cool: float, broken: bool) -> dict[str, float]:
        return {"heat": 10 * heat, "cool": 10 * cool, "status": broken}
