"""What a saved file is made of: its container, its values, and the formulas that it may hold."""
