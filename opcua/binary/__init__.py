"""OPC UA's binary encoding, where asyncua's is too slow for a scan."""
