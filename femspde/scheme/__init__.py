"""One time step on one level."""
