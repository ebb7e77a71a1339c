"""`estimate`, `rates` and `simulate`: they join a problem to the estimator."""
