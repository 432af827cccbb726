"""Exotherm: a real-time soft PLC and a simulated exothermic reactor that talk OPC UA."""
