"""What femspde is timed against."""
