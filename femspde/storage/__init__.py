"""A run's folder: its checkpoints, which problem they belong to, and what earlier releases left there."""
