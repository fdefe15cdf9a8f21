"""From a patsy formula to a factored design, its penalties and its constraints."""
