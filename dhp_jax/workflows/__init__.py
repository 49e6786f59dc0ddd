"""The calls that users make: each checks its input, runs the layers below and says what deserves attention."""
