"""What leaves the package: saved fits, tables and plots."""
