"""The scales that a problem's data have. No path feels a pulse that it never samples, so the data are scanned.

`search` examines each function through a `probe`: `in_time` and `in_space` scan it, `separation` and `cubature`
integrate it.
"""
