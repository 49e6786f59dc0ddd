"""Forecast means and paths, from one model or a mixture of many."""
