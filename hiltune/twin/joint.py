"""One set of settings for several rigs, such as an empty and a full vessel."""

from collections.abc import Sequence
from dataclasses import replace

from hiltune.analysis.model import Channel, Model
from hiltune.settings import Settings
from hiltune.twin.objective import Expectation, Objective

_OTHERS = 0.1  # the weight of the mean beside the worst, so that no rig gives up FR for nothing


def _demand(channel: Channel) -> float:
    """The band that a channel needs grows with this."""
    return channel.slope * channel.dead_time


class Joint:
    """Judges settings by the rig that they suit least. Its FR is a share of that rig's own best."""

    def __init__(self, objectives: Sequence[Objective], own_frs: Sequence[float]) -> None:
        self._objectives, self._own_frs = objectives, own_frs
        models, forms = [each.model for each in objectives], [each.form for each in objectives]
        colds = [model.cold for model in models if model.cold]
        hot = max((model.hot for model in models), key=_demand)
        slowest = max(model.dead_time for model in models)
        # The same demand at the longest dead time, which bounds ti and td.
        hot = replace(hot, gain=hot.gain * hot.dead_time / slowest or hot.gain, dead_time=slowest)
        self.model = Model(hot, max(colds, key=_demand, default=None))
        ratios = {form.cool_ratio for form, m in zip(forms, models, strict=True) if m.cold}
        self.form = replace(
            forms[0],
            unfiltered=any(form.unfiltered for form in forms),
            has_overlap=any(form.has_overlap for form in forms),
            cool_ratio=ratios.pop() if len(ratios) == 1 else 0.0,
        )
        self.heats, self.span = all(each.heats for each in objectives), objectives[0].span

    def expect(self, settings: Settings) -> Expectation:
        each = [objective.expect(settings) for objective in self._objectives]
        pairs = list(zip(each, self._own_frs, strict=True))
        shares = [expected.fr / own for expected, own in pairs]
        return Expectation(
            (1 - _OTHERS) * max(shares) + _OTHERS * sum(shares) / len(shares),
            max(expected.spread / own for expected, own in pairs),
            max(expected.overshoot for expected in each),
            max(expected.peak_output for expected in each),
        )

    def sensitivity(self, settings: Settings) -> float:
        return max(each.sensitivity(settings) for each in self._objectives)

    def chatter(self, settings: Settings) -> float:
        return max(each.chatter(settings) for each in self._objectives)

    def recovery(self, settings: Settings) -> float:
        return max(each.recovery(settings) for each in self._objectives)

    def waste(self, settings: Settings) -> float:
        return max(each.waste(settings) for each in self._objectives)

    def most_waste(self, settings: Settings) -> float:
        return max(each.most_waste(settings) for each in self._objectives)

    def most_overshoot(self, settings: Settings) -> float:
        return max(each.most_overshoot(settings) for each in self._objectives)


Judge = Objective | Joint
