"""Running blocks of samples on threads, executors or Dask, and checkpoints. It decides nothing statistical."""
