"""Fitting many series at once: on one device, on several, or on a cluster."""
