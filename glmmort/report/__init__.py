"""Plain tables and figures, as text and as a page. It knows no model."""
