"""How the law ``mpc`` makes a plan: its problem, its defaults and its solver."""
