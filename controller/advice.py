"""What is legal in a rig, but unlikely to work."""

from exotherm.config.schema import Rig


def advise(rig: Rig) -> list[str]:
    """Warnings, in words, for ``exotherm check`` and the controller's start."""
    return [
        f"{tag} has no fail_safe, so a trip will only return it to {actuator.initial:g}"
        for tag, actuator in rig.plant.actuators.items()
        if rig.plant.interlock and actuator.fail_safe is None
    ]
