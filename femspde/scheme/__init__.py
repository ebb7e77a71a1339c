"""One time step; the fine, antithetic and coarse paths; the hierarchy of levels."""
