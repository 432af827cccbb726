"""The Python modules inside an FMU, kept apart from others of the same name.

An FMU from pythonfmu imports its model into the interpreter that runs it. Left alone, it would be
given whichever module had that name first, such as its own last build, and run the wrong equations.
"""

import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from exotherm.plant.models.fmu.archive import Archive


@contextmanager
def own_modules(archive: Archive) -> Iterator[None]:
    """Within this, the names of the FMU's modules are free. Then the user's have them again."""
    resources = archive.folder / "resources"
    if not (resources / "slavemodule.txt").exists():
        yield
        return
    found = {module.name for module in pkgutil.iter_modules([str(resources)])}
    names = {name for name in found if not name.startswith("pythonfmu")}
    earlier = _take_out(names)
    try:
        yield
    finally:
        _take_out(names)
        for name, module in earlier.items():
            if archive.folder.parent not in Path(getattr(module, "__file__", None) or "").parents:
                sys.modules[name] = module


def _take_out(packages: set[str]) -> dict[str, ModuleType]:
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in names}
