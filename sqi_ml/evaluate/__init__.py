"""Scoring results against labels and references."""
