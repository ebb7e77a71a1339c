"""What the user states: operator, drift, noise coefficient, boundary and initial values, quantities."""
