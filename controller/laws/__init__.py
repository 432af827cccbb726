"""The control laws that ship, one to a file."""

from exotherm.controller.law import Law
from exotherm.controller.laws.ekf_passive import EkfPassive
from exotherm.controller.laws.inventory import Inventory
from exotherm.controller.laws.lyapunov import Lyapunov
from exotherm.controller.laws.mpc import MPC
from exotherm.controller.laws.multilayer import Multilayer
from exotherm.controller.laws.passive import StateFeedback
from exotherm.controller.laws.pi import PI
from exotherm.controller.laws.pi_inventory import PiInventory
from exotherm.controller.laws.pid import PID

LAWS: dict[str, type[Law]] = {
    "pi": PI,
    "pid": PID,
    "lyapunov": Lyapunov,
    "inventory": Inventory,
    "multilayer": Multilayer,
    "mpc": MPC,
    "pi-inventory": PiInventory,
    "ekf-passive": EkfPassive,
    "state-feedback": StateFeedback,
}
