"""Oracles: the linopy formulations, and the fast solvers that are held to them."""
