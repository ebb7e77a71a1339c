"""All that is decided before sampling. `stage` tells the order, and `design` holds the result.

`search` scans the user's functions, and `pilot` runs a few paths. `meshes`, `dynamics`, `stability`, `phase` and
`narrow_rates` turn what those show into `requirements`, from which `steps` builds the time grid.
"""
