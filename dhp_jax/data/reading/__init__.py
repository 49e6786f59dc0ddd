"""Reading files as agencies and spreadsheets write them: bytes, then a table, then columns, then counts."""

from dhp_jax.data.reading.reader import read, read_events, read_matrix

__all__ = ["read", "read_events", "read_matrix"]
