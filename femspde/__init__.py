"""Expectations of stochastic PDEs by antithetic multilevel Monte Carlo."""
