"""From a rig's name or path to the TOML that it holds, however the file was saved."""

import codecs
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from exotherm.config.errors import RigError, unknown

SHIPPED = Path(__file__).parent / "rigs"
DEFAULT_RIG = "parsex"
LARGEST_FILE = 2_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
STRAY = r"[\udc80-\udcff]"  # a byte that is not UTF-8
SLIPS = (
    (r"^\s*```", "Remove the code fence."),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point, not a comma."),
    (r"[“”‘’]", "Use straight quotes, \" or ', not curly ones."),
    (r"[\u00a0\u200b\u202f\ufeff]", "It holds an invisible or non-breaking space: type it again."),
    (r"[−–]\s*\d", "Write a minus sign with the plain hyphen key."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "A decimal point needs a digit on each side, as in 0.5."),
    (r'"[A-Za-z]:\\', "Put a Windows path in single quotes, or write it with /."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false)[A-Za-z]", "Put text in quotes."),
)


def shipped_rigs() -> list[str]:
    """The names of the rigs that ship, the default first."""
    names = (path.stem for path in SHIPPED.glob("*.toml"))
    return sorted(names, key=lambda name: (name != DEFAULT_RIG, name))


def find(rig: str | Path) -> Path:
    """The file for a shipped rig's name, or for a path."""
    if rig in shipped_rigs():
        return SHIPPED / f"{rig}.toml"
    path = Path(rig).expanduser()
    if not path.suffix and len(path.parts) <= 1 and not path.exists():
        problem = unknown("shipped rig or file", str(rig), shipped_rigs())
        raise RigError("", problem)
    return path


def read(path: Path) -> dict[str, Any]:
    """Parse a rig file."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise RigError("", f"cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > LARGEST_FILE:
        raise RigError("", f"is over {LARGEST_FILE / 1e6:g} MB, the limit for a rig file.")
    text = decode(raw)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(text, str(error)) from None
    except (RecursionError, ValueError):
        raise RigError("", "holds a number too long, or brackets too deep, to be read.") from None


def decode(raw: bytes) -> str:
    """Text with plain line ends, from any encoding that an editor is likely to have used."""
    encodings = [encoding for mark, encoding in MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    with suppress(UnicodeDecodeError):
        if encodings:
            text = raw.decode(encodings[0])
        else:
            # Bytes that are not UTF-8 are Windows-1252, even in a file that two editors have saved.
            text = raw.decode("utf-8", "surrogateescape")
            _refuse_other_code_pages(text)
            text = re.sub(STRAY, _from_windows, text)
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    raise RigError("", "is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _refuse_other_code_pages(text: str) -> None:
    """Western text has its accents in ones and twos. Whole words of them are another script's."""
    for word in re.finditer(r"[^\x00-\x7f]{4,}", text):
        if len(set(word[0])) > 2 and re.search(STRAY, word[0]):
            line = text.count("\n", 0, word.start()) + 1
            raise RigError("", f"line {line} is not in UTF-8 or Windows-1252. Save it as UTF-8.")


def _from_windows(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252")


def _syntax_error(text: str, message: str) -> RigError:
    """Name the line and key of a TOML error, and the slip that usually causes it."""
    place = re.search(r" \(at line (\d+), column (\d+)\)", message)
    if place is None:
        return RigError("", f"is not valid TOML: {message}. Close each bracket and quote.")
    lines = text.split("\n")[: int(place[1])]
    line = lines[-1]
    tables = [found[1] for above in lines[:-1] if (found := re.match(r"\s*\[+([^]]+)]", above))]
    keys = re.findall(r"([\w.-]{1,64})\s*=", line[: int(place[2])][:2000])
    key = ".".join(tables[-1:] + list(dict.fromkeys(keys[:1] + keys[-1:])))
    unquoted = re.sub(r'"[^"\\]*"', '""', line[:2000]).split("#")[0]
    remedies = (remedy for slip, remedy in SLIPS if re.search(slip, unquoted))
    remedy = next(remedies, f"This is not valid TOML: {message[: place.start()].lower()}.")
    return RigError(key, f"line {place[1]} reads `{line.strip()[:100]}`. {remedy}")
