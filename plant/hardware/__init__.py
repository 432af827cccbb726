"""PARSEX on real equipment: the heat injector, and a stand-in for the tank."""
