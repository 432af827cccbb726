"""What users' programs import. Each name here has been released, and stays where it is."""

from importlib import import_module

import pytest

RELEASED = {
    "config": "RigError",
    "config.loader": "load_rig parse_override format_override shorthands",
    "config.schema": """Actuator AlarmLimits ControllerTable Disturbance Event Expectation Fault
        FaultKind HistoryTable Interlock LawTable Measurement Mode NonNegative PlantTable Point
        Positive Range Rig Scenario Signal State TagMap""",
    "controller": "Estimate Law Sample",
    "controller.law": "Estimate Law Sample at_once",
    "controller.laws": "LAWS",
    "controller.laws.ekf_passive": "EkfPassive",
    "controller.laws.inventory": "Inventory",
    "controller.laws.lyapunov": "Lyapunov",
    "controller.laws.mpc": "MPC",
    "controller.laws.multilayer": "Multilayer",
    "controller.laws.passive": "StateFeedback",
    "controller.laws.pi": "PI",
    "controller.laws.pi_inventory": "PiInventory",
    "gym": "make",
    "live": "LiveRig start",
    "plant": "Model",
    "plant.model": "Model SampledModel Vector",
    "plant.models": "build_model",
    "study": """Analysis Comparison Diverged Fit Fitted Linearisation RigError Run Sweep Tuning
        analyze compare fit linearise simulate sweep tune""",
    "study.analysis": "Analysis",
    "study.analysis_plot": "plot_analysis",
    "study.metrics": "Metrics Tracking Usage tracking usage",
    "study.plot": "plot_runs",
    "study.run": "Run read_run",
    "study.simulation": "simulate",
    "study.sweep": "Axis Outcome Study points run_all sweep workers",
    "study.sweep_plot": "plot_sweep",
    "testing": "exotherm exotherm_async exotherm_module",
    "testing.awaitable": "AsyncBench AsyncLab",
    "testing.bench": "Bench",
    "testing.lab": "Lab",
    "testing.server": "Server wait_until",
}


@pytest.mark.parametrize(("module", "names"), RELEASED.items(), ids=RELEASED)
def test_released_names_can_be_imported(module, names):
    assert set(names.split()) - set(dir(import_module(f"exotherm.{module}"))) == set()
