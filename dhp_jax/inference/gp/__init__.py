"""Fitting models with Gaussian-process parts: the mode, the Laplace approximation and the hyperparameters."""
