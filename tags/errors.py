"""How serving, connecting and writing fail."""


class Refused(Exception):
    """A write or a call was not carried out, and changed nothing."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(status, reason)
        self.status = status
        self.reason = reason

    def __str__(self) -> str:
        return self.reason


class CannotServe(Exception):
    """A server could not start, or has died."""


class LinkLost(Exception):
    """A server cannot be reached, or does not answer in time."""


class Denied(LinkLost):
    """One side does not trust the other's certificate, or the server refuses the user."""
