"""How bad input is reported: where it is, what is wrong, and the remedy."""

from collections.abc import Collection
from difflib import get_close_matches

MOST_LISTED = 12


class RigError(ValueError):
    """A rig file, or an option that changes one, cannot be used."""

    def __init__(self, key: str, problem: str, source: str = "") -> None:
        super().__init__(key, problem, source)
        self.key = key
        self.problem = problem
        self.source = source

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.key, self.problem) if part)

    def under(self, key: str = "", source: str = "") -> "RigError":
        """The same error, placed under a table of a file."""
        path = ".".join(part for part in (key, self.key) if part)
        return RigError(path, self.problem, self.source or source)


def unknown(what: str, name: str, known: Collection[str]) -> str:
    """Say that there is no such thing, and what was probably meant."""
    problem = f"there is no {what} {name[:80]!r}."
    same_letters = [other for other in known if other.lower() == name.lower()]
    if close := same_letters or get_close_matches(name[:80], known, n=1):
        return f"{problem} Did you mean {close[0]!r}?"
    if not known:
        return f"{problem} There are none to choose from."
    listed = ", ".join(list(known)[:MOST_LISTED])
    return f"{problem} Choose from: {listed}{', …' if len(known) > MOST_LISTED else '.'}"


def require(key: str, what: str, name: str, known: Collection[str]) -> None:
    """Raise unless ``name`` is one of ``known``."""
    if name not in known:
        raise RigError(key, unknown(what, name, known))
