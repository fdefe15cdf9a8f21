"""The named models. Each is a formula, its constraints, and how its indices go on."""
