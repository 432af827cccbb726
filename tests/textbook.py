"""Small rigs written in a few lines, and scipy's answer for them."""

import numpy as np
from scipy.integrate import solve_ivp

HEAD = 'format = 1\nname = "textbook"\ntime_unit = "min"\n[plant]\nmodel = "equations"\n'


def rig_file(folder, text, name="rig.toml"):
    """``text`` goes on from ``[plant]``."""
    path = folder / name
    path.write_text(HEAD + text, encoding="utf-8")
    return path


def reference(rates, x, end, start=0.0, **options):
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13, "dense_output": True} | options
    return solve_ivp(rates, (start, end), np.array(x, float), **options)
