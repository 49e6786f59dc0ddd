"""Pure array functions: scans, convolutions and structured products."""
