"""Check a table against a class, and turn what is wrong into one plain message."""

import dataclasses
import json
import re
from collections.abc import Mapping
from functools import lru_cache
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, dataclass_transform, get_args, get_origin
from typing import get_type_hints as type_hints

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from exotherm.config.errors import RigError, unknown

T = TypeVar("T")

UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")
EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "dict_type": "a table, { key = value }",
    "model_type": "a table, { key = value }",
    "dataclass_type": "a table, { key = value }",
    "list_type": "a list, [ … ]",
    "tuple_type": "a list, [ … ]",
}


@dataclass_transform(kw_only_default=True, eq_default=False)
class Configurable:
    """A class whose annotated attributes are keys of the rig file.

    A class that derives from this one directly is an interface: its own attributes are not keys.
    """

    __pydantic_config__ = ConfigDict(extra="forbid", allow_inf_nan=False)

    def __init_subclass__(cls) -> None:
        if Configurable not in cls.__bases__:
            if "__init__" in vars(cls):
                remedy = "Annotate its keys, and set anything else in prepare or start"
                raise TypeError(f"{cls.__name__}.__init__ would never be called. {remedy}")
            dataclasses.dataclass(kw_only=True, eq=False)(cls)


def build(cls: type[T], table: Mapping[str, Any]) -> T:
    """An instance of ``cls`` from its table. Raises `RigError` with a key inside that table."""
    # Strict JSON is TOML's own strictness: a list serves as a tuple and 1 as 1.0, but not "1".
    text = json.dumps(table, default=plain)
    try:
        instance: T = _adapter(cls).validate_json(text, strict=True)  # type: ignore[arg-type]
    except ValidationError as failure:
        errors = failure.errors()
        # A misspelt key is also a missing one, and the misspelling is the thing to say.
        first = next((error for error in errors if error["type"] in UNKNOWN_KEY), errors[0])
        raise _explain(cls, first) from None
    return instance


def plain(value: Any) -> Any:
    """What JSON has no form for: a dataclass, a numpy number, or one of TOML's dates."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


@lru_cache(maxsize=256)
def _adapter(cls: type[T]) -> TypeAdapter[T]:
    return TypeAdapter(cls)


def _explain(cls: type, error: ErrorDetails) -> RigError:
    path = [part for part in error["loc"] if part != "[key]"]
    key = ".".join(str(part)[:80] for part in path)
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    shown = json.dumps(given, default=str, ensure_ascii=False)[:80]
    if kind in UNKNOWN_KEY:
        problem = unknown("key", str(path[-1]), _keys_at(cls, path[:-1]))
    elif kind == "missing":
        problem = "is missing. Add it."
    elif kind == "value_error":
        problem = f"{str(context['error']).rstrip('.')}."
    elif kind == "literal_error":
        problem = unknown("choice", str(given), re.findall(r"'([^']*)'", context["expected"]))
    elif kind == "too_long":
        problem = f"has {len(given)} entries; the limit is {context['max_length']}."
    elif kind == "string_too_short":
        problem = "is empty. Fill it in."
    elif kind == "too_short":
        problem = "is empty. Add an entry."
    elif kind == "json_invalid":
        problem = "holds a number too long, or tables too deep, to be read."
    elif kind in EXPECTED:
        problem = f"should be {EXPECTED[kind]}, not {shown}."
        if kind in ("float_type", "int_type") and re.fullmatch(r'"\s*[-+]?[\d.,]+\s*"', shown):
            comma = "," in shown
            problem += " Use a decimal point, not a comma." if comma else " Remove the quotes."
    else:
        problem = f"{error['msg'].removeprefix('Input ')}, not {shown}."
    return RigError(key, problem)


def _keys_at(annotation: Any, path: list[str | int]) -> list[str]:
    """The keys that the table at ``path`` may hold."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, Union, UnionType):
        return _keys_at(arguments[0], path)
    if origin is not None:
        return _keys_at(arguments[1] if origin is dict else arguments[0], path[1:])
    if issubclass(annotation, BaseModel):
        declared = annotation.model_fields.items()
        fields = {field.alias or name: field.annotation for name, field in declared}
    else:
        hints = type_hints(annotation)
        fields = {field.name: hints[field.name] for field in dataclasses.fields(annotation)}
    return _keys_at(fields[str(path[0])], path[1:]) if path else list(fields)
