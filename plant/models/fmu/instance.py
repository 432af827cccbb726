"""One running copy of an FMU, with the same methods for FMI 2 and 3. Times are the FMU's own."""

import math
import os
import weakref
from collections.abc import Callable, Mapping, Sequence
from ctypes import c_double
from typing import Any

from exotherm.plant.model import Vector
from exotherm.plant.models.fmu import library
from exotherm.plant.models.fmu.archive import EXCHANGE, Archive
from exotherm.plant.models.fmu.library import FmuError
from exotherm.plant.models.fmu.variables import Variable

FATAL = 4
MOST_ITERATIONS = 1000


class Instance:
    """It is initialised, and ready to step. Each method raises `FmuError`."""

    def __init__(self, archive: Archive, interface: str, starts: Mapping[Variable, float]) -> None:
        self._archive, self._second = archive, archive.version == 2
        self._fmu = fmu = library.instantiate(archive, interface)
        self.close = weakref.finalize(self, library.release, archive, interface, fmu, os.getpid())
        self.close.atexit = False
        self.fault: FmuError | None = None
        """The first failure since rates were last had. Later ones may only follow from it."""
        self.next_event = math.inf
        self.sides: list[bool] = []
        """Which event indicators were above 0 after the last event."""
        self._x = (c_double * len(archive.states))()
        self._z = (c_double * (archive.description.numberOfEventIndicators or 0))()
        self.write(list(starts), list(starts.values()))
        times = {"tolerance": archive.tolerance or None, "startTime": archive.start_time}
        if self._second:
            self._call(lambda: fmu.setupExperiment(**times))
        self._call(lambda: fmu.enterInitializationMode(**({} if self._second else times)))
        self._call(fmu.exitInitializationMode)
        if interface == EXCHANGE:
            self._settle()

    def read(self, variables: Sequence[Variable]) -> list[float]:
        values = []
        for variable in variables:
            found = self._get(variable)
            values.append(float(found[variable.index]))
        return values

    def write(self, variables: Sequence[Variable], values: Vector) -> None:
        """An array is written whole, so all its elements must be given, in order."""
        elements: list[float] = []
        for variable, value in zip(variables, values, strict=True):
            elements.append(round(value) if variable.whole else value)
            if len(elements) == variable.size:
                self._call(self._method("set", variable), [variable.reference], elements)
                elements = []

    def place(self, time: float, x: Vector) -> None:
        self._call(self._fmu.setTime, time)
        if x:
            self._x[:] = x  # type: ignore[call-overload]
            self._call(self._fmu.setContinuousStates, self._x, len(x))

    def states(self) -> list[float]:
        return self._fill(self._fmu.getContinuousStates, self._x)

    def derivatives(self) -> list[float]:
        fmu = self._fmu
        get = fmu.getDerivatives if self._second else fmu.getContinuousStateDerivatives
        found = self._fill(get, self._x)
        self.fault = None
        return found

    def signs(self) -> list[bool]:
        return [z > 0 for z in self._fill(self._fmu.getEventIndicators, self._z)]

    def complete(self) -> bool:
        """Say that a step is accepted. Return whether the FMU wants an event for that."""
        event, end = self._call(self._fmu.completedIntegratorStep)
        self._go_on(end)
        return bool(event)

    def event(self, inputs: Sequence[Variable] = (), values: Vector = ()) -> None:
        """Let the FMU update its discrete states, with these inputs changing at that instant."""
        self._call(self._fmu.enterEventMode)
        self.write(inputs, values)
        self._settle()

    def do_step(self, time: float, length: float) -> None:
        if outcome := self._call(self._fmu.doStep, time, length):
            self._go_on(outcome[1])

    def _settle(self) -> None:
        fmu = self._fmu
        for _ in range(MOST_ITERATIONS):
            update = fmu.newDiscreteStates if self._second else fmu.updateDiscreteStates
            again, end, _, _, timed, when = self._call(update)
            self._go_on(end)
            if not again:
                self.next_event = when if timed else math.inf
                self._call(fmu.enterContinuousTimeMode)
                self.sides = self.signs()
                return
        raise FmuError(f"an event has not settled after {MOST_ITERATIONS} iterations")

    def _go_on(self, end: bool) -> None:
        if end:
            raise library.failure(f"{self._archive.name} has asked to end the simulation")

    def _get(self, variable: Variable) -> Any:
        count = () if self._second else (variable.size,)
        return self._call(self._method("get", variable), [variable.reference], *count)

    def _method(self, verb: str, variable: Variable) -> Any:
        enumeration = "Integer" if self._second else "Int64"
        return getattr(self._fmu, verb + variable.type.replace("Enumeration", enumeration))

    def _fill(self, get: Callable[..., Any], array: Any) -> list[float]:
        if len(array):
            self._call(get, array, len(array))
        return list(array[:])

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self.close.alive:
            raise self.fault or FmuError(f"{self._archive.name} is closed")
        try:
            return function(*arguments)
        except Exception as error:
            if (status := getattr(error, "status", None)) is None:
                raise
            failed = library.failure(str(error).removesuffix("."))
        if status >= FATAL:  # the standard allows no further call, not even to free it
            self.close.detach()
        self.fault = self.fault or failed
        raise self.fault.with_traceback(None)
