"""Inventory control: feedforward from the balances, and a proportional pull on each inventory.

Hoang, Dochain and Ydstie, "Partial inventory control of the CSTR via reaction-dependent generalized
inventories".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from exotherm.config.errors import RigError, require
from exotherm.config.expressions import Expression, compile_expressions
from exotherm.config.schema import Name, NonNegative, Positive, Rig
from exotherm.controller.law import Estimate, Law, Sample
from exotherm.controller.laws.modelled import OwnModel, beliefs, share
from exotherm.controller.laws.target import Target
from exotherm.plant.statics import Array, Function, jacobian

NUDGE = 1e-3


@dataclass(frozen=True)
class Holding:
    """One inventory."""

    amount: str
    """An expression in the states and parameters."""
    actuator: str
    when_feed_saturated: str | None = None
    """What this actuator pulls on instead, while a feed is at a limit."""


def transformation(stoichiometry: Array) -> Array:
    """T of eq. 37, from one row per reaction: T ν = (I, 0). Variants first, then invariants."""
    _, _, rows = np.linalg.svd(stoichiometry)
    return np.vstack([np.linalg.pinv(stoichiometry.T), rows[len(stoichiometry) :]])


class Inventory(Law):
    """With inventories v whose balances are dv/dt = f(x) + g(x) u,

        u = g⁻¹ (−f − K (v − v_d))                                                 (eqs. 5, 32)

    so each error decays as exp(−K t), and with it Ψ = ½ |v − v_d|² (eq. 2). The targets v_d are
    the model's steady state at the setpoints.

    With a ``stoichiometry``, each reaction's variant (M1, M2, …) is an inventory too. The feeds
    move only along the reactions, which leaves the invariants to settle by themselves (eq. 33).

    Two additions. Holding the enthalpy while a feed is saturated lets the conversion creep up until
    the reactor ignites: ``when_feed_saturated`` is the cure. And what the model gets wrong is
    estimated from its residual, as a ``factor`` in one balance and as a load on each other one.
    The residual uses the applied outputs, and nothing else integrates, so nothing winds up.
    """

    inventories: dict[Name, Holding] = field(default_factory=dict)
    K: dict[str, Positive]
    species: dict[str, str] = field(default_factory=dict)  # each one's state, and its feed
    stoichiometry: list[list[float]] = field(default_factory=list)
    factor: str | None = None  # an unmeasured disturbance, such as a catalyst's activity
    factor_balance: str | None = None  # the state whose residual shows it
    factor_speed: NonNegative = 0.0
    load_speed: NonNegative = 0.0
    parameters: dict[str, float] = field(default_factory=dict)

    retained = ("loads", "factor_value")

    def prepare(self, rig: Rig) -> None:
        self._model = model = OwnModel(rig, self.parameters)
        amounts = {name: holding.amount for name, holding in self.inventories.items()}
        handles = []
        for name, holding in self.inventories.items():
            require(f"inventories.{name}.actuator", "actuator", holding.actuator, model.actuators)
            handles.append(np.eye(len(model.names))[model.actuators[holding.actuator]])
        for number, (variant, handle) in enumerate(self._reactions(), 1):
            amounts[f"M{number}"] = variant
            handles.append(handle)
        for name in self.K:
            require(f"K.{name}", "inventory", name, amounts)
        if missing := [name for name in amounts if name not in self.K]:
            raise RigError(f"K.{missing[0]}", "is missing. Give each inventory its gain.")
        if not 0 < len(model.controlled) <= np.linalg.matrix_rank(handles or [[0]]) == len(handles):
            raise ValueError("it needs an inventory for each setpoint, each with its own actuator.")
        self._gains = np.array([self.K[name] for name in amounts])
        self._handles = np.array(handles)
        self._moved = np.flatnonzero(self._handles.any(axis=0))
        self._nudges = NUDGE / np.abs(self._handles / model.scales).max(axis=1)
        self._feeds = [model.actuators[feed] for feed in self.species.values()]
        instead = {name: h.when_feed_saturated or h.amount for name, h in self.inventories.items()}
        self._amounts = self._compile(rig, amounts, "amount")
        self._instead = self._compile(rig, instead, "when_feed_saturated")
        self._factor = self._balance = None
        if self.factor is not None:
            require("factor", "disturbance", self.factor, rig.plant.disturbances)
            require("factor_balance", "state", self.factor_balance or "", model.model.states)
            self._factor, self._balance = model.slots([self.factor, self.factor_balance or ""])
        self.reads = list(model.measured)
        self.drives = [tag for tag, slot in model.actuators.items() if slot in self._moved]
        self._names = list(amounts)
        self.publishes = [
            Estimate("Psi", description="Half the squared error of the inventories"),
            *(Estimate(f"{name}_error", description=f"{name} less its target") for name in amounts),
            *(
                [Estimate(f"{self.factor}_hat", description=f"Inferred {self.factor}")]
                if self.factor
                else []
            ),
            *(
                Estimate(f"load_{name}", description=f"What the model misses of d{name}/dt")
                for name in self._loaded
            ),
        ]

    @property
    def _loaded(self) -> Sequence[str]:
        return [name for name in self._model.model.states if name != self.factor_balance]

    def start(self, sample: Sample) -> None:
        model = self._model
        self.loads = np.zeros(model.order)
        self.factor_value = 1.0 if self._factor is None else float(model.initial[self._factor])
        self._target = Target(model, self._handles[: len(model.controlled)])
        self._before = model.point(sample)

    def step(self, sample: Sample) -> Mapping[str, float]:
        model = self._model
        point = model.point(sample)
        if sample.dt and (self.load_speed or self._factor is not None):
            self._learn(point, sample.dt)
        if self._factor is not None:
            point[self._factor] = self.factor_value
        self._before = point
        nominal = point.copy()
        nominal[self._moved] = model.initial[self._moved]
        target = self._target.follow(nominal, sample.setpoints, self.loads)
        self._errors = self._error(self._amounts, point, target)
        wanted = self._pull(self._amounts, nominal, self._errors)
        limited = [model.signals[slot].clip(wanted[slot]) for slot in self._feeds]
        if self.inventories and limited != [wanted[slot] for slot in self._feeds]:
            nominal[self._feeds] = limited
            wanted = self._pull(self._instead, nominal, self._error(self._instead, point, target))
        return {tag: wanted[model.actuators[tag]] for tag in self.drives}

    def estimates(self) -> Mapping[str, float]:
        errors, states = self._errors, self._model.model.states
        known = {f"{name}_error": error for name, error in zip(self._names, errors, strict=True)}
        known |= {f"load_{name}": self.loads[states.index(name)] for name in self._loaded}
        known |= {f"{self.factor}_hat": self.factor_value} if self.factor else {}
        return known | {"Psi": float(errors @ errors) / 2}

    def _error(self, amounts: Function, point: Array, target: Array) -> Array:
        order = self._model.order
        error: Array = np.subtract(amounts(point[:order]), amounts(target[:order]))
        return error

    def _pull(self, amounts: Function, point: Array, errors: Array) -> Array:
        """``point``, moved along the first handles so that these errors decay at their gains."""
        model, count = self._model, len(errors)
        handles, nudges = self._handles[:count], self._nudges[:count, None]
        gradient = jacobian(amounts, point[: model.order], model.scales[: model.order])
        rates = np.array(model.rates(point))
        effects = (
            np.array([model.rates(moved) for moved in point + nudges * handles]) - rates
        ) / nudges
        f, g = gradient @ (rates + self.loads), gradient @ effects.T
        needed = -f - self._gains[:count] * errors
        try:
            moved: Array = point + np.linalg.solve(g, needed) @ handles
        except np.linalg.LinAlgError:  # an actuator has lost its grip, as with no flow
            moved = point + np.linalg.lstsq(g, needed, rcond=None)[0] @ handles
        return moved

    def _learn(self, point: Array, dt: float) -> None:
        model, order = self._model, self._model.order
        middle = point.copy()
        middle[:order] = (point[:order] + self._before[:order]) / 2
        if self._factor is not None:
            middle[self._factor] = self.factor_value
        rates = model.rates(middle)
        residual = (point[:order] - self._before[:order]) / dt - rates - self.loads
        if self._factor is not None and self._balance is not None:
            nudge = NUDGE * model.scales[self._factor]
            middle[self._factor] += nudge
            if effect := (model.rates(middle)[self._balance] - rates[self._balance]) / nudge:
                change = share(self.factor_speed, dt) * residual[self._balance] / effect
                self.factor_value = model.signals[self._factor].clip(self.factor_value + change)
            residual[self._balance] = 0.0
        self.loads = self.loads + share(self.load_speed, dt) * residual

    def _reactions(self) -> list[tuple[str, Array]]:
        """Each reaction's variant as an expression, and how it moves the feeds."""
        model, rows = self._model, self.stoichiometry
        for state, feed in self.species.items():
            require(f"species.{state}", "state", state, model.model.states)
            require(f"species.{state}", "actuator", feed, model.actuators)
        if not rows:
            return []
        if any(len(row) != len(self.species) for row in rows):
            raise RigError("stoichiometry", "needs a row per reaction, with a number per species.")
        if np.linalg.matrix_rank(rows) < len(rows):
            raise RigError("stoichiometry", "has a reaction that others add up to. Leave it out.")
        handles = np.zeros((len(rows), len(model.names)))
        handles[:, model.slots(list(self.species.values()))] = rows
        variants = [
            " + ".join(
                f"{float(weight)!r} * {name}"
                for weight, name in zip(row, self.species, strict=True)
            )
            for row in transformation(np.array(rows))[: len(rows)]
        ]
        return list(zip(variants, handles, strict=True))

    def _compile(self, rig: Rig, texts: Mapping[str, str], key: str) -> Function:
        expressions = [
            Expression(f"inventories.{name}.{key}", text) for name, text in texts.items()
        ]
        states, constants = self._model.model.states, beliefs(rig, self.parameters)
        compiled = compile_expressions([states], constants, {}, expressions)
        return lambda x: compiled(x.tolist())
