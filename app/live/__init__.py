"""Live processes: starting them, watching them and operating them."""
