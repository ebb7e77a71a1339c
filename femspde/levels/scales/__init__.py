"""The scales that a problem's data have, found from the functions themselves before any level is sampled.

`survey` examines each function: `in_time` and `in_space` scan it, `separation` and `cubature` integrate it.
`demands`, `stiffness` and `fronts` then say which meshes and steps an answer must rest on.
"""
