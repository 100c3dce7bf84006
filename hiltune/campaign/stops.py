"""The ways in which a campaign ends before its work is done."""

from hiltune.errors import HiltuneError


class Stopped(HiltuneError):
    """A person or a signal asked. The controller goes back as it was found."""


class Trip(HiltuneError):
    """The rig is not safe to go on with. The output goes to the safe state."""


class PanelChange(HiltuneError):
    """Someone else changed the controller. Their change stays."""
