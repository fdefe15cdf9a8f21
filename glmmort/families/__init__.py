"""Distributions of the deaths, each with its link."""
