"""Which array is what: names, units, clocks, and whether the result is physical."""
