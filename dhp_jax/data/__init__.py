"""Counts, events and the time grids they lie on."""
