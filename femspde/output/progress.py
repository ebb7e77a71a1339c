"""The bar on standard error."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tqdm import tqdm

from femspde import activity
from femspde.mlmc import Progress

# A run that ends sooner shows nothing.
DELAY_SECONDS = 2.0
_REDRAW_SECONDS = 0.2
# A log keeps every redraw. It gets one in so many seconds, or in this share of the time so far if that is longer.
_LOG_SECONDS, _LOG_SHARE = 3.0, 0.03


@contextmanager
def progress_bar(shown: bool, deadline: float = math.inf) -> Iterator[Callable[[Progress], None] | None]:
    """Yields what takes reports on the sampling. A thread of its own draws the bar, so no phase can silence it."""
    if not shown:
        yield None
        return
    bar, ended = _Bar(deadline), threading.Event()
    thread = threading.Thread(target=bar.draw_until, args=[ended], name="femspde-bar", daemon=True)
    thread.start()
    try:
        with activity.within(activity.present()._replace(phases=bar.phases)):
            yield bar.report
    finally:
        ended.set()
        thread.join()


class _Bar:
    def __init__(self, deadline: float) -> None:
        self.phases: list[str] = []
        self._started, self._deadline = time.monotonic(), deadline
        # The first report of the present run of the estimator, with its time, and the latest.
        self._reports: tuple[float, Progress, Progress] | None = None

    def report(self, progress: Progress) -> None:
        if self._reports is None or progress.done < self._reports[2].done:
            self._reports = time.monotonic(), progress, progress
        self._reports = *self._reports[:2], progress

    def draw_until(self, ended: threading.Event) -> None:
        if ended.wait(DELAY_SECONDS):
            return
        share, text = self._state()
        style = {"total": 1.0, "leave": False, "bar_format": "{percentage:3.0f}%|{bar}| {desc}"}
        # A closed or broken stream must not cost the run.
        with suppress(OSError, ValueError), tqdm(desc=text, initial=share, **style) as bar:
            in_log = not getattr(bar.fp, "isatty", bool)()
            while not ended.wait(self._pause_in_log() if in_log else _REDRAW_SECONDS):
                bar.n, bar.desc = self._state()
                bar.refresh()

    def _pause_in_log(self) -> float:
        return max(_LOG_SECONDS, _LOG_SHARE * (time.monotonic() - self._started))

    def _state(self) -> tuple[float, str]:
        """The share of the time that has passed, and the text."""
        now, words = time.monotonic(), self.phases[-1:] or ["sampling" if self._reports else "preparing"]
        passed, left = now - self._started, max(0.0, self._deadline - now)
        if self._reports:
            since, first, last = self._reports
            if last.done > first.done:
                left = min(left, (now - since) * max(0.0, last.planned - last.done) / (last.done - first.done))
            if len(last.rmse) and last.rmse[0] < math.inf:
                words.append(f"RMSE so far {last.rmse[0]:.2g}")
        times = f"{tqdm.format_interval(passed)}<{tqdm.format_interval(left) if left < math.inf else '?'}"
        return passed / (passed + left or 1), ", ".join([times, *words])
