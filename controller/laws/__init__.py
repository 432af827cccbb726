"""The control laws that ship, one to a file."""

from exotherm.config.errors import require
from exotherm.controller.law import Law
from exotherm.controller.laws.lyapunov import Lyapunov
from exotherm.controller.laws.pi import PI

LAWS: dict[str, type[Law]] = {"pi": PI, "lyapunov": Lyapunov}


def find_law(kind: str) -> type[Law]:
    require("kind", "kind of law", kind, LAWS)
    return LAWS[kind]
