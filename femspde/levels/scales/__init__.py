"""The scales that a problem's data have, found from the functions themselves before any level is sampled."""
