"""A tag map's points, read and written on a Modbus device."""
