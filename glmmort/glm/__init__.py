"""The statsmodels model and results classes, and saving them."""
