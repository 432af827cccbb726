import pytest
from fmus import REACTOR, build

from support import cli, needs


@pytest.fixture
def rig_of(tmp_path):
    """Build an FMU, or take one that is built, and let ``exotherm init`` write its rig."""
    needs("gcc")

    def write(source=REACTOR, version=2, interface="model-exchange", more=""):
        number = len(list(tmp_path.glob("*.toml")))
        rig = tmp_path / f"rig{number}.toml"
        if hasattr(source, "variables"):
            source = build(tmp_path / f"model{number}.fmu", source, version)
        if error := cli("init", rig, "--from", source, "--interface", interface).exception:
            raise error
        rig.write_text(rig.read_text() + more)
        return rig

    return write
