"""Names that now live in `femspde.problem.quantities`."""

from femspde.problem.quantities import check_quantity, named_quantities, squared_norm

__all__ = ["check_quantity", "named_quantities", "squared_norm"]
