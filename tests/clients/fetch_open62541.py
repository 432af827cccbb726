"""Unpack Debian's build of open62541 in a folder: python fetch_open62541.py FOLDER

Debian 12 has none, but that of Debian 13 runs on it. The packages come from the machine's own
mirror, through package lists of their own, so nothing is installed and no root is needed.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

PACKAGES = ("libopen62541-1.4", "libopen62541-1.4-dev", "libmbedcrypto16", "libmbedx509-7")
KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def run(*command, cwd=None):
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True).stdout


def fetch(target, scratch):
    known = run("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)").split()
    mirror = next(uri for uri in known if uri.rstrip("/").endswith("/debian"))
    (scratch / "archives" / "partial").mkdir(parents=True)
    (scratch / "sources.list").write_text(f"deb [signed-by={KEYRING}] {mirror} trixie main\n")
    (scratch / "lists" / "partial").mkdir(parents=True)
    places = {
        "Etc::sourcelist": scratch / "sources.list",
        "Etc::sourceparts": "-",
        "State::lists": scratch / "lists",
        "Cache": scratch,
    }
    apt = ["apt-get", *(f"-oDir::{name}={place}" for name, place in places.items())]
    run(*apt, "update")
    run(*apt, "download", *(f"{package}/trixie" for package in PACKAGES), cwd=scratch)
    for package in scratch.glob("*.deb"):
        run("dpkg-deb", "--extract", package, target)


if __name__ == "__main__":
    try:
        with TemporaryDirectory() as folder:
            fetch(Path(sys.argv[1]).absolute(), Path(folder))
    except (OSError, StopIteration, subprocess.CalledProcessError) as error:
        why = getattr(error, "stderr", None) or "this is not Debian"
        print(f"open62541 cannot be had, so its test will skip: {why}")
