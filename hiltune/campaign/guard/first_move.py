"""Checks each channel's first move, while there is no model to check it against."""

from hiltune.campaign.guard import causes
from hiltune.campaign.guard.past import Past

# °C beyond the noise that count as an answer, and as an answer the wrong way.
_ANSWER = 0.25
_WRONG_WAY = 0.6
_QUIET_SAMPLES = 5


class FirstMove:
    """`sign` is 1 for heating and -1 for cooling."""

    def __init__(self, sign: int, patience: float) -> None:
        self.delay: float | None = None  # how long the rig took to answer
        self._sign = sign
        self._patience = patience
        self._origin: tuple[float, float, float] | None = None
        self._quiet_since: float | None = None
        self._quiet = 0

    def watch(self, past: Past, settling: float) -> None:
        """`settling` is how long the other channel may go on acting after it is turned off."""
        if self.delay is not None or len(past.time) < 2:
            return
        own, other = (past.heat, past.cool)[:: self._sign]
        if other[-2] > 0 or own[-2] <= 0:
            self._origin = None
            quiet = other[-2] <= 0
            self._quiet = self._quiet + 1 if quiet else 0
            if self._quiet <= 1:
                self._quiet_since = past.time[-2]
        elif self._origin:
            self._judge(past, *self._origin)
        elif self._quiet >= _QUIET_SAMPLES and self._quiet_since is not None:
            quiet_for = past.time[-2] - self._quiet_since
            if quiet_for >= settling:
                self._origin = (past.time[-2], past.level[-2], past.slope(quiet_for / 2))

    def _judge(self, past: Past, since: float, level: float, trend: float) -> None:
        elapsed = past.time[-1] - since
        moved = self._sign * (past.level[-1] - level)
        beyond_trend = moved - self._sign * trend * elapsed
        if max(moved, beyond_trend) < -(_WRONG_WAY + past.blur):
            raise causes.wrong_way(self._sign, moved)
        if min(moved, beyond_trend) > _ANSWER + past.blur:
            self.delay = elapsed
        elif elapsed > self._patience:
            if max(moved, beyond_trend) < _ANSWER + past.blur:
                raise causes.no_first_response(self._sign, elapsed)
            self.delay = 0.0  # it moved, but the trend hides when
