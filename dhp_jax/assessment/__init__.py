"""Judging a model: held-out scores, calibration and attribution."""
