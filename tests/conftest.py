import compileall
import gc
import os
import signal

import pytest

# Before NumPy and torch start their thread pools, which only fight over the cores on problems this small.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# A shell starts background jobs with Ctrl-C ignored, and the tests that send one would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    gc.set_threshold(20_000, 10, 100)  # A full collection would pass over all that Numba has compiled.
    # The tests start many processes, each of which would compile the source if Python may not write bytecode.
    if not hasattr(config, "workerinput"):
        for package in ("mpd2d_env", "baselines", "agents", "experiments"):
            compileall.compile_dir(config.rootpath / package, quiet=1)


def pytest_collection_finish():
    gc.freeze()  # Later collections then pass over all that the libraries have loaded.


@pytest.fixture(autouse=True)
def _empty_charts(request, monkeypatch):
    """A report's charts are laid out, but only a test with the mark `draws` waits for the pixels of its PNGs.

    A module's fixture comes before this one, and so also gets the page's pictures for a phone.
    """
    from mpd2d_experiments.evaluation import page

    png_of, drawn = page.png_of, request.node.get_closest_marker("draws") and page.DPI
    monkeypatch.setattr(page, "png_of", lambda figure, dpi: png_of(figure, dpi) if dpi == drawn else b"")
