import time

import numpy as np
import pytest

from femspde.activity import doing
from femspde.mlmc import Progress
from femspde.output import progress


@pytest.fixture
def shows(capsys, monkeypatch):
    """Waits until the bar has drawn a text."""
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.01)

    def wait_for(text):
        patience = time.monotonic() + 30
        while text not in capsys.readouterr().err:
            if time.monotonic() > patience:
                return False
            time.sleep(0.01)
        return True

    return wait_for


def test_the_bar_names_the_latest_phase_though_nothing_reports(shows):
    with progress.progress_bar(True), doing("setting up level 3"):
        with doing("compiling"):
            assert shows("<?, compiling")
        assert shows("setting up level 3")


def test_its_estimate_heeds_the_time_limit(shows):
    with progress.progress_bar(True, time.monotonic() + 3 * 3600) as report:
        for done in (0, 1):
            report(Progress(done, 1e15, np.array([0.25])))
        assert shows("<2:59:")
        assert shows("sampling, RMSE so far 0.25")
