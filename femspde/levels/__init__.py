"""Which discretizations there are and what they cost; the fine, antithetic and coarse paths."""
