"""Users, their roles and their hashed passwords."""

import hashlib
import hmac
import re
import secrets
import unicodedata
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from exotherm import system
from exotherm.config.errors import RigError, require
from exotherm.config.schema import Table
from exotherm.opcua.security.private_files import write_private

RoleName = Literal["observer", "operator", "engineer"]
SHORTEST_PASSWORD = 8
COST = (2**15, 8, 3)
"""scrypt's n, r and p: 32 MB, and about a quarter of a second."""


class Account(Table):
    role: RoleName
    scrypt: tuple[int, int, int]
    salt: str
    hash: str

    @classmethod
    def of(cls, role: RoleName, password: str) -> "Account":
        if len(password) < SHORTEST_PASSWORD:
            raise RigError("password", f"should have at least {SHORTEST_PASSWORD} characters.")
        salt = secrets.token_hex(16)
        return cls(role=role, scrypt=COST, salt=salt, hash=_hash(password, salt, COST))


class AccountsFile(Table):
    format: Literal[1]
    users: dict[str, Account]


class Accounts:
    """The file is read afresh each time, so a change needs no restart. Errors are `RigError`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "users.json"

    def all(self) -> dict[str, Account]:
        try:
            return AccountsFile.model_validate_json(system.when_free(self.path.read_bytes)).users
        except FileNotFoundError:
            return {}
        except OSError as error:
            problem = f"cannot be read: {error.strerror}."
        except ValidationError as error:
            newer = any(e["loc"] == ("format",) and e["input"] for e in error.errors())
            problem = "is in a later release's format." if newer else "is damaged."
            problem += " Restore it, or move it away and add the users again."
        raise RigError("", problem, str(self.path))

    def verify(self, name: str, password: str) -> Account | None:
        """This is slow, and just as slow for a name that does not exist."""
        account = self.all().get(name)
        salt, cost = (account.salt, account.scrypt) if account else ("", COST)
        given = _hash(password, salt, cost)
        return account if account and hmac.compare_digest(given, account.hash) else None

    def get(self, name: str) -> Account:
        users = self.all()
        require("", "user", name, users)
        return users[name]

    def check_new(self, name: str) -> None:
        if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
            raise RigError(name, "a user's name has up to 64 letters, digits or . _ @ -")
        if name in self.all():
            raise RigError(name, "exists. Use exotherm users password, role or remove.")

    def put(self, name: str, account: Account) -> None:
        self._save(self.all() | {name: account})

    def remove(self, name: str) -> None:
        self.get(name)
        self._save({other: account for other, account in self.all().items() if other != name})

    def _save(self, users: dict[str, Account]) -> None:
        text = AccountsFile(format=1, users=users).model_dump_json(indent=2)
        write_private(self.path, text.encode())


def _hash(password: str, salt: str, cost: tuple[int, int, int]) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    n, r, p = cost
    return hashlib.scrypt(typed, salt=salt.encode(), n=n, r=r, p=p, maxmem=2**30, dklen=32).hex()
