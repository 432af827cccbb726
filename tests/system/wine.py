"""Install Exotherm for Windows's Python under wine, and check it there. Run it as ./dev wine.

It needs Debian's wine, wine64 and gcc-mingw-w64-x86-64-win32, and micromamba. Arguments go to
pytest. What it downloads is kept for the next run, in $EXOTHERM_WINE or a temporary folder.
"""

import csv
import math
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
HOME = Path(os.environ.get("EXOTHERM_WINE") or Path(tempfile.gettempdir(), "exotherm-wine"))
PYTHON = HOME / "python"
CHECKOUT = HOME / "a checkout é"  # as a user's folders may be named
SCRIPTS = CHECKOUT / ".venv" / "Scripts"
ENVIRONMENT = os.environ | {
    "WINEPREFIX": str(HOME / "prefix"),
    "WINEDEBUG": "-all",
    # Microsoft's C library, since numpy needs more than wine's has; and no offer of .NET.
    "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
}
# Libraries written in Rust ask this one for random numbers, and wine 8 lacks it.
RANDOM = "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng=advapi32.SystemFunction036\n"
STUDY = ("simulate", "parsex", "--scenario", "deactivation", "--seed", "1", "--out")
TOLERANCE = 1e-6


def wine(*command):
    """Python under wine can use only pipes for its standard streams."""
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["wine", *command], cwd=CHECKOUT, env=ENVIRONMENT, **streams) as process:
        process.stdin.close()
        while output := process.stdout.read1():
            sys.stdout.buffer.write(output)
            sys.stdout.flush()
    if process.returncode:
        sys.exit(f"Under wine, this failed: {' '.join(map(str, command))}")


def set_up_python():
    """conda-forge's build of the oldest Python that we support, which has the coarse clock."""
    shutil.rmtree(PYTHON, ignore_errors=True)
    create = ("micromamba", "create", "--yes", "--quiet", "-r", HOME / "conda", "-p", PYTHON)
    source = ("--platform", "win-64", "--override-channels", "-c", "conda-forge")
    subprocess.run([*create, *source, "python=3.11"], check=True)
    shutil.rmtree(PYTHON / "lib", ignore_errors=True)  # Linux's place for pip, which hides Lib
    (exports := HOME / "random.def").write_text(RANDOM)
    link = ("x86_64-w64-mingw32-gcc", "-shared", "-nostdlib", "-Wl,-e,0", exports)
    subprocess.run([*link, "-o", PYTHON / "bcryptprimitives.dll"], check=True)


def copy_checkout():
    for old in CHECKOUT.iterdir():
        if old.name not in (".venv", "build"):
            shutil.rmtree(old) if old.is_dir() else old.unlink()
    shutil.rmtree(CHECKOUT / "build" / "lib", ignore_errors=True)
    listing = ("git", "ls-files", "--cached", "--others", "--exclude-standard")
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).splitlines():
        if (ROOT / name).exists():
            (CHECKOUT / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, CHECKOUT / name)


def compare_with_linux():
    """One study through `dev` there, and the same one here."""
    wine(PYTHON / "python.exe", "dev", *STUDY, "windows.csv")
    here = [sys.executable, "-m", "exotherm", *STUDY, "linux.csv"]
    subprocess.run(here, cwd=CHECKOUT.parent, check=True, stdout=subprocess.DEVNULL)
    theirs, ours = (
        [cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row]
        for path in (CHECKOUT / "windows.csv", CHECKOUT.parent / "linux.csv")
    )
    unlike = [(float(a), float(b)) for a, b in zip(theirs, ours, strict=True) if a != b]
    if not all(math.isclose(a, b, rel_tol=TOLERANCE, abs_tol=TOLERANCE) for a, b in unlike):
        sys.exit("The study's results under wine are not those on Linux.")
    worst = max((abs(a - b) for a, b in unlike), default=0)
    print(f"Its {len(ours)} values differ from those on Linux by at most {worst:.1g}.", flush=True)


def main(*arguments):
    needed = ("wine", "wineserver", "micromamba", "x86_64-w64-mingw32-gcc")
    if missing := [program for program in needed if not shutil.which(program)]:
        sys.exit(f"Missing: {', '.join(missing)}.\n{__doc__}")
    CHECKOUT.mkdir(parents=True, exist_ok=True)
    copy_checkout()
    if not (PYTHON / "bcryptprimitives.dll").exists():
        set_up_python()
    try:
        if not (HOME / "prefix").exists():
            wine("winecfg", "-v", "win10")
        compare_with_linux()
        # The tests are of the product as a user installs it, in place of dev's editable install.
        quickly = ("--quiet", "--no-deps", "--no-build-isolation", "--force-reinstall")
        wine(SCRIPTS / "python.exe", "-m", "pip", "install", *quickly, ".")
        wine(PYTHON / "python.exe", "dev", "test", *arguments)
    finally:
        subprocess.run(["wineserver", "--kill"], env=ENVIRONMENT)  # only our own prefix's


if __name__ == "__main__":
    main(*sys.argv[1:])
