"""Galerkin spaces behind one protocol: finite elements and spectral."""
