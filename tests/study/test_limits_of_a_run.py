"""Time, memory and absurd requests."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import femspde as fs

HEAT = fs.models.heat("interval")
ABSURD = {
    "samples of simulate": lambda: fs.simulate(HEAT, samples=10**12),
    "samples of rates": lambda: fs.rates(HEAT, levels=1, samples=10**12),
    "steps": lambda: fs.simulate(HEAT, steps=10**12),
    "steps of rates": lambda: fs.rates(HEAT, samples=2, hierarchy=[fs.Level(steps=10**12)]),
    "times": lambda: fs.estimate(HEAT, rmse=0.1, times=np.linspace(0, 1, 10**6)),
    "curve": lambda: fs.At(fs.Norm(), range(10**12)),
}


@pytest.mark.parametrize("request_", ABSURD)
def test_an_absurd_request_is_refused_with_its_limit(request_):
    with pytest.raises(fs.LimitError, match="the limit is"):
        ABSURD[request_]()


def test_a_refusal_names_the_kind_of_a_long_object():
    with pytest.raises(fs.InputError, match=r"it is an object of type DataFrame\. Give one plain number"):
        fs.Problem("interval", end_time=pd.DataFrame({"time": [1, 2]}))


def test_rates_print_in_a_windows_code_page():
    text = str(fs.load(ROOT / "tests" / "promises" / "stored_0_2" / "rates"))
    assert b"with cost eps^-" in text.encode("cp1252")
