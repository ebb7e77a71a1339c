"""What a steady problem cannot have."""

from typing import TYPE_CHECKING

from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.space.operator import Operator, is_zero

if TYPE_CHECKING:
    from femspde.problem.problem import Statement


def check_steady(statement: "Statement") -> None:
    if statement.terms:
        raise InputError(
            "A steady problem cannot have noise, which is white in time and never lets a path come to rest. For the "
            "stationary law, leave out steady=True and give a long end_time."
        )
    if statement.randoms:
        raise InputError("In a steady problem the initial value is only the first guess. Give one that is not random.")
    operators = statement.operators
    functions = [function for part in (statement.drift, statement.flux) if part for function in part.functions]
    functions += [varying.function for varying in statement.varying]
    data = [*(side.data for each in operators for side in each.sides), *(s.rate for o in operators for s in o.sources)]
    for function in (*functions, *data):
        if isinstance(function, UserFunction) and function.uses("t"):
            raise InputError(f"The {function} takes t, but a steady problem has no time. Leave out t, or steady=True.")
    for field, name in enumerate(statement.fields):
        readers = [operators[field], *(link for each in operators for column, link in each.links if column == field)]
        read = any(function.uses(name) for function in functions if function.role != "diffusivity")
        if not (read or any(map(_feels_a_constant, readers))):
            raise InputError(
                f"Nothing fixes the level of {name!r}, so it has no steady state, or many. Give it a Dirichlet or "
                "Robin condition, or a reaction rate. If its total is conserved, leave out steady=True and give a "
                "long end_time."
            )


def _feels_a_constant(term: Operator) -> bool:
    held = any(side.fixed or not is_zero(side.transfer) for side in term.sides)
    carried = term.signed and term.velocity is not None
    return held or carried or term.form is not None or not all(map(is_zero, term.reaction.values()))
