"""Exotherm beside its peers: ``./dev bench --help``."""
