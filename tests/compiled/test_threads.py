import threading
import time
import warnings
from concurrent.futures import CancelledError
from functools import partial

import dask
import pytest

from napari_bregman import cancelling, cautions
from napari_bregman.compiled import threads
from napari_bregman.estimation.findings import Finding


def test_results_come_in_order_whichever_ends_first():
    second_ended = threading.Event()
    calls = [partial(second_ended.wait, 30), second_ended.set, partial(str, 3)]
    with dask.config.set(num_workers=2):
        assert threads.results(calls) == [True, None, "3"]


def test_the_calls_warnings_reach_the_caller():
    with warnings.catch_warnings(action="always"), cautions.gathered() as said:
        threads.results([Finding("ratio").warn, Finding("mosaic").warn])
    assert set(said) == {str(Finding("ratio")), str(Finding("mosaic"))}


def test_cancelling_the_caller_stops_the_calls():
    started = threading.Event()

    def endless():
        started.set()
        for _ in range(3000):
            cancelling.check()
            time.sleep(0.01)
        pytest.fail("never cancelled")

    def tick():
        if started.is_set():
            raise CancelledError

    with cancelling.watched(tick), pytest.raises(CancelledError):
        threads.results([endless, endless])
