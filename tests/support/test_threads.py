import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import triogram as tg
from triogram._cholesky import choice
from triogram._support import threads
from triogram._support.blas import _controller, _in_passing_thread, one_blas_thread
from triogram._support.filters import filtered_warnings
from triogram._support.threads import in_threads


@pytest.mark.parametrize(
    ("kind", "solver", "is_compiled"),
    [
        ("quantreg", "frisch-newton", False),
        ("quantreg", "frisch-newton", True),
        ("quantreg", "clarabel", False),
        ("ols", "auto", False),
        ("ols", "auto", True),
    ],
)
def test_eight_threads_fitting_and_predicting_with_one_model_give_the_serial_answers(
    ridge, monkeypatch, kind, solver, is_compiled
):
    if is_compiled:
        monkeypatch.setattr(choice, "_MOST_SIMPLICIAL_FLOPS", -1)

    def answers(mapper):
        model = getattr(tg, kind)("z ~ tri(x, y) + w + zone", ridge)
        shared = model.fit(lam=0.3, solver=solver)

        def use(lam):
            own = model.fit(lam=lam, solver=solver)
            found = [own.predict(ridge), own.bse, [own.p_lambda], shared.get_prediction(ridge).se]
            return np.concatenate(found)

        return np.array(list(mapper(use, np.geomspace(0.1, 3, 16))))

    with ThreadPoolExecutor(8) as pool:
        assert (answers(pool.map) == answers(map)).all()


def overlapping(context, inside):
    """Enter a context here and then in a thread, and leave it here first. Call `inside` there."""
    entered, left = threading.Event(), threading.Event()

    def other():
        with context():
            entered.set()
            left.wait()
            return inside()

    with ThreadPoolExecutor(1) as pool:
        with context():
            future = pool.submit(other)
            entered.wait()
        left.set()
        return future.result()


def test_blas_is_held_until_the_last_thread_leaves_and_then_put_back():
    def counts():
        return {one["num_threads"] for one in _controller().info()}

    original = threadpool_info()
    _in_passing_thread(lambda: threadpool_limits(2, "blas"))
    try:
        before = counts()
        assert overlapping(one_blas_thread, counts) == {1}
        assert counts() == before
    finally:
        _in_passing_thread(lambda: threadpool_limits(original))


def test_warning_filter_is_for_one_thread_and_leaves_nothing_behind():
    def warn():
        warnings.warn("now", UserWarning, stacklevel=1)

    with warnings.catch_warnings(action="error"):
        before = list(warnings.filters)
        overlapping(lambda: filtered_warnings("ignore"), warn)
        assert warnings.filters == before
        with filtered_warnings("ignore"), ThreadPoolExecutor(1) as pool:
            assert isinstance(pool.submit(warn).exception(), UserWarning)


def test_error_in_any_thread_reaches_the_caller():
    with threads.thread_limit(2), pytest.raises(ZeroDivisionError):
        in_threads(lambda k: 1 / k, [3, 2, 1, 0, 4])


def test_share_that_joblib_or_a_batch_system_gives_is_the_default(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 8)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    for n_jobs, expected in (None, 3), (1, 1), (5, 5), (99, 8), (-1, 8):
        with threads.thread_limit(n_jobs):
            assert threads.thread_count() == expected
