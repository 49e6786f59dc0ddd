"""Estimation: optimisers, the lasso, Gaussian-process solvers and samplers."""
