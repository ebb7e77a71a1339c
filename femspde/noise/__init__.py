"""Covariances, their increments on a space, and the coupling of two levels."""
