"""The control laws that ship, one to a file."""

from exotherm.controller.law import Law
from exotherm.controller.laws.lyapunov import Lyapunov
from exotherm.controller.laws.pi import PI

LAWS: dict[str, type[Law]] = {"pi": PI, "lyapunov": Lyapunov}
