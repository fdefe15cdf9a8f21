"""The factored design, its penalties and its constraints, on arrays."""
