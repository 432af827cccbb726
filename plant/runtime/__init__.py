"""The plant in wall-clock time: its service, clock and watchdog."""
