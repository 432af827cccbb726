"""Files that only their owner may read, written whole."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from exotherm import system


def write_private(path: Path, data: bytes, *, replace: bool = True) -> None:
    """Without ``replace``, a file that another process has just made wins."""
    for folder in (path.parent.parent, path.parent):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with os.fdopen(system.create_private(draft), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            system.when_free(draft.replace, path)
        else:
            with suppress(FileExistsError):
                system.place_if_absent(draft, path)
    finally:
        draft.unlink(missing_ok=True)
