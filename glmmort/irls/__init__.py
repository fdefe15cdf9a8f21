"""The one fitting loop and its subclasses. Arrays only."""
