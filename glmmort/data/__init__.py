"""Readers, checks and bundled data."""
