"""What takes many fits: comparisons, bootstraps, backtests, tests and the ensemble."""
