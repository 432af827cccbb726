"""The controller in wall-clock time: its service, pacing, links and retained state."""
