"""Errors meant for the user. Each message names the cause and the cure."""


class HiltuneError(Exception):
    """The work failed or was stopped."""

    exit_status = 1


class BadInput(HiltuneError):
    """A file, option or value is wrong, and nothing was changed."""

    exit_status = 2


class NeedsPerson(HiltuneError):
    """The controller could not be put back."""

    exit_status = 3
