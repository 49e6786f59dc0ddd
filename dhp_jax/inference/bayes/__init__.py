"""Priors and samplers. Importing these modules imports numpyro, so the rest of the package does so late."""
