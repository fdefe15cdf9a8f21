"""Mortality models as statsmodels GLMs written in patsy formulas."""
