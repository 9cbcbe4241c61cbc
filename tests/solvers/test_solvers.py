import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import triogram as tg
from tests.reference import highs_objective, rotated
from triogram._losses import CheckLoss
from triogram._solvers import NormalEquations, Solver, methods
from triogram._solvers.certificate import certify
from triogram._solvers.problem import Point


def hard_problem(layout, seed):
    rng, data = np.random.default_rng(seed), tg.datasets.make_ridge(121, "mixture", seed)
    data["w"] = rng.normal(size=121)
    if layout == "ties":
        data[["x", "y", "z"]] = (data[["x", "y", "z"]] * [6, 6, 1]).round()
    elif layout == "lattice":
        data[["x", "y"]] = np.indices((11, 11)).reshape(2, -1).T / 10
        data = rotated(data, rng.choice([0, 30, 45]))
    elif layout == "clusters":
        data[["x", "y"]] = rng.random((5, 2))[rng.integers(0, 5, 121)] + 1e-4 * data[["x", "y"]]
    elif layout == "slivers":
        data.loc[:15, "y"] = -(10.0 ** rng.uniform(-5, -3, 16))
    return data


@settings(max_examples=120)
@given(
    st.sampled_from(["plain", "ties", "lattice", "clusters", "slivers"]),
    st.integers(0, 10**6),
    st.sampled_from([None, "convex", "concave"]),
    st.sampled_from(["", " + w", " + tv(w, constraint='increasing')"]),
    st.sampled_from([0.001, 0.1, 0.5, 0.9, 0.999]),
    st.sampled_from([1e-6, 0.01, 0.3, 10, 1e8]),
)
def test_both_solvers_reach_the_same_objective(layout, seed, constraint, more, q, lam):
    model = tg.quantreg(
        f"z ~ tri(x, y, constraint={constraint!r}){more}", hard_problem(layout, seed)
    )
    ours, theirs = (model.fit(q, lam, solver) for solver in ("frisch-newton", "clarabel"))
    assert (ours.solver, theirs.solver) == ("frisch-newton", "clarabel")
    assert ours.converged
    assert theirs.converged
    assert ours.objective == pytest.approx(theirs.objective, rel=2e-6, abs=1e-6)


def test_certificate_bounds_the_distance_to_the_optimum(ridge):
    problem = tg.quantreg("z ~ tri(x, y)", ridge)._program.problem
    best = Solver(problem).solve(CheckLoss(0.5), [0.3])

    def cost(beta):
        residuals = np.abs(problem.y - problem.X @ beta)
        return residuals[:151].sum() / 2 + 0.15 * residuals[151:].sum()

    wrong = best.coefficients + np.random.default_rng(0).normal(0, 1e-4, 151)
    excess = 1 - cost(best.coefficients) / cost(wrong)
    lying = np.sign(problem.y - problem.X @ wrong)
    for duals in best.duals, lying, 0 * lying:
        assert certify(problem, 0.5, [0.3], Point(wrong, duals, 0), "").gap >= 0.999 * excess > 1e-6


def test_auto_gives_small_fits_to_clarabel_and_large_ones_to_frisch_newton():
    for n, expected in (500, "clarabel"), (2500, "frisch-newton"):
        assert tg.quantreg("z ~ tri(x, y)", tg.datasets.make_ridge(n)).fit(lam=1).solver == expected


@pytest.mark.parametrize("name", ["HIGHS", "scipy"])
def test_other_cvxpy_solvers_work_by_name(cobar, name):
    res = tg.quantreg("z ~ tri(x, y)", cobar).fit(lam=0.1, solver=name)
    assert res.solver == name.lower()
    assert res.objective == pytest.approx(highs_objective(res.model, 0.5, 0.1))
    assert res.p_lambda == (res.resid.abs() < 1e-6).sum()


def test_frisch_newton_hands_over_to_clarabel_when_it_falls_short(ridge, monkeypatch):
    monkeypatch.setattr("triogram._solvers.frisch_newton._MOST_ITERATIONS", 2)
    res = tg.quantreg("z ~ tri(x, y)", ridge).fit(lam=0.3, solver="frisch-newton")
    assert (res.solver, res.converged) == ("clarabel", True)


@pytest.mark.parametrize("gap", [1e-4, 0.1])
def test_uncertified_fit_is_a_warning_or_an_error(ridge, monkeypatch, gap):
    monkeypatch.setattr(methods, "certify", lambda *given: replace(certify(*given), gap=gap))
    model = tg.quantreg("z ~ tri(x, y)", ridge)
    if gap > 1e-3:
        with pytest.raises(tg.SolverError, match="No optimal fit.*1.0e-01"):
            model.fit(lam=0.3)
    else:
        with pytest.warns(tg.ConvergenceWarning, match="1.0e-04"):
            res = model.fit(lam=0.3)
        assert not res.converged
        assert "NOT CERTIFIED" in str(res.summary())


def test_cvxpy_problem_has_the_fits_objective(ridge):
    model = tg.quantreg(
        "z ~ tri(x, y, constraint='concave') + tv(u.round(1)) + zone", ridge, weights="u"
    )
    problem = model.to_cvxpy(0.3, [0.2, 1])
    assert problem.solve("CLARABEL") == pytest.approx(model.fit(0.3, [0.2, 1]).objective, rel=1e-6)
    assert problem.var_dict["beta"].size == model.design.A.shape[1]


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_fit(solver):
    script = f"""
import signal, threading, time, triogram as tg, cvxpy
signal.signal(signal.SIGINT, signal.default_int_handler)
model = tg.quantreg("z ~ tri(x, y, constraint='convex')", tg.datasets.make_ridge(30_000))
threading.Timer(2, signal.raise_signal, [signal.SIGINT]).start()
try:
    model.fit(lam=1, solver={solver!r})
except KeyboardInterrupt:
    start = time.process_time()
    time.sleep(0.5)
    print("idle" if time.process_time() - start < 0.25 else "still working")
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "idle"


def test_interrupt_that_comes_to_another_thread_stops_clarabel_early(ridge, monkeypatch):
    make, endings = clarabel.DefaultSolver, []

    class Interrupted:
        """Clarabel, interrupted at its first iteration and held there until it is told to stop."""

        def __init__(self, *problem):
            self.solver = make(*problem)

        def set_termination_callback(self, must_stop):
            def interrupt(progress):
                if progress.iterations > 0:
                    return False
                signal.raise_signal(signal.SIGINT)
                return any(must_stop(progress) or time.sleep(0.01) for _ in range(1000))

            self.solver.set_termination_callback(interrupt)

        def solve(self):
            endings.append(str(self.solver.solve().status))

    monkeypatch.setattr(clarabel, "DefaultSolver", Interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            tg.quantreg("z ~ tri(x, y)", ridge).fit(lam=0.3, solver="clarabel")
    finally:
        signal.signal(signal.SIGINT, before)
    # An interrupt that comes while the thread is being started does not wait for it to end.
    assert any(endings or time.sleep(0.01) for _ in range(1000))
    assert endings == ["CallbackTerminated"]


def test_dense_columns_with_a_ridge_anywhere_give_the_dense_answers():
    rng, n = np.random.default_rng(0), 40
    data = rng.normal(size=(n, 8)) * (rng.random((n, 8)) < [0.2, 1, 0.2, 1, 1, 0.2, 1, 0.2])
    penalties = np.vstack([np.diag(rng.random(8))[[1, 4, 4, 5]], np.eye(8)[6] - np.eye(8)[7]])
    X, weights = np.vstack([data, penalties]), rng.random(n + 5)
    system = NormalEquations(csr_array(X), n)
    system.factor(weights)
    inverse = np.linalg.inv(X.T * weights @ X)
    assert system._dense.shape == (n, 3)
    np.testing.assert_allclose(system.solve(np.eye(8)), inverse)
    np.testing.assert_allclose(system.inverse_diagonal(), inverse.diagonal())
    np.testing.assert_allclose(system.row_variances(), np.diag(X @ inverse @ X.T))
