"""States that cannot pass a ``minimum`` or a ``maximum``."""

import math
from collections.abc import Callable, Sequence

from exotherm.config.schema import UNBOUNDED, Rig
from exotherm.plant.model import Model, Vector


class Stops:
    """The hard stops of a model's states. `Model.rates` itself knows nothing of them."""

    def __init__(self, bounds: Sequence[tuple[float, float]] = ()) -> None:
        """``bounds`` has the lowest and the highest value of each state."""
        self._stops = [
            (slot, low, high)
            for slot, (low, high) in enumerate(bounds)
            if math.isfinite(low) or math.isfinite(high)
        ]

    @classmethod
    def of(cls, rig: Rig, model: Model) -> "Stops":
        states = rig.plant.states
        return cls([states[name].stops if name in states else UNBOUNDED for name in model.states])

    def __bool__(self) -> bool:
        return bool(self._stops)

    def clip(self, x: Vector) -> Vector:
        """``x`` itself, or a copy in which each state that is past a stop is on it."""
        for slot, low, high in self._stops:
            if not low <= x[slot] <= high:
                x = [*x[:slot], min(max(x[slot], low), high), *x[slot + 1 :]]
        return x

    def hold(self, rates: Callable[[Vector, Vector], Vector]) -> Callable[[Vector, Vector], Vector]:
        """The ``rates`` at the clipped state, with 0 for a state that pushes against its stop."""

        def held(x: Vector, u: Vector) -> Vector:
            x = self.clip(x)
            slopes = list(rates(x, u))
            for slot, low, high in self._stops:
                if x[slot] == (low if slopes[slot] < 0 else high):
                    slopes[slot] *= 0.0  # a rate that is not finite stays so
            return slopes

        return held if self._stops else rates
