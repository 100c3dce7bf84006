"""Errors meant for the user. Each message names the cause and the cure."""

from typing import Any


class HiltuneError(Exception):
    """The work failed or was stopped."""

    exit_status = 1


class BadInput(HiltuneError):
    """A file, option or value is wrong, and nothing was changed."""

    exit_status = 2


class NeedsPerson(HiltuneError):
    """The controller could not be put back. `campaign` is the one that had changed it, if any."""

    exit_status = 3

    def __init__(self, message: str, campaign: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.campaign = campaign
