"""Plain values to and from a file. It knows no model."""
