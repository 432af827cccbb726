"""How serving and connecting fail."""


class CannotServe(Exception):
    """A server could not start, or has died."""


class LinkLost(Exception):
    """A server cannot be reached, or does not answer in time."""


class Denied(LinkLost):
    """One side does not trust the other's certificate, or the server refuses the user."""
