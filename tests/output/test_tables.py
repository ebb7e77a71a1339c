import numpy as np
import pytest

from femspde.errors import InputError
from femspde.output.tables import format_table


def test_columns_are_right_aligned():
    table = format_table(["level", "n", "method"], [[-1, np.int64(1234567), "euler"], [0, None, "antithetic"]])
    assert table.splitlines() == [
        "level          n      method",
        "   -1  1,234,567       euler",
        "    0          -  antithetic",
    ]


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (0.0, "0"),
        (0.5, "0.5000"),
        (-12.3456, "-12.35"),
        (999.99, "1,000"),
        (1.23456e-5, "1.235e-05"),
        (np.nan, "nan"),
    ],
)
def test_floats_have_four_digits(number, text):
    assert format_table([""], [[number]]).splitlines()[1] == text


def test_a_ragged_table_is_refused():
    with pytest.raises(InputError, match="every row"):
        format_table(["a", "b"], [[1]])
