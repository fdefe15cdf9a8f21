"""Time-series processes, and the one forecast type that every model gives."""
