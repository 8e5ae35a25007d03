"""Where a device's readings go as they arrive: a table, or a UDP peer."""
