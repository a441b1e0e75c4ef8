"""Filters, resampling and reductions that know nothing of physiology."""
