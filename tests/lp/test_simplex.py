from dataclasses import replace

import numpy as np
import pytest

from nestedsp.lp.contract import LinearProgram, LpSettings, SparseRows
from nestedsp.lp.highs import HighsBackend
from nestedsp.lp.simplex import Bases, Jobs, Simplex, Target, Varying, solver
from nestedsp.lp.simplex.kernel.jobs import run
from tests.support.random_lps import CHANGES, SHAPES, RandomBatch


def assert_agrees(batch, found):
    """Returns how many jobs have an optimum."""
    optima = np.array([batch.optimum(job) for job in range(len(found.solved))], dtype=float)
    assert found.solved.tolist() == np.isfinite(optima).tolist()
    assert found.linear[:, 0] == pytest.approx(np.nan_to_num(optima), rel=1e-6, abs=1e-6)
    return found.solved.sum()


def store(demands):
    """Buy up to 4 at 1 and 10 more at 3, to meet a demand."""
    matrix = SparseRows(np.array([0, 2]), np.arange(2), np.ones(2))
    ends = np.zeros(1), np.full(1, np.inf)
    lp = LinearProgram(np.array([1.0, 3.0]), np.zeros(2), np.array([4.0, 10.0]), *ends, matrix)
    count = len(demands)
    jobs = Jobs(np.zeros((1, 0)), np.zeros(count, int), np.c_[demands], np.arange(count))
    return lp, Simplex(lp, varying=Varying(np.array([Target.SHIFT]), np.array([0]))), jobs


@pytest.mark.parametrize("cuts", [0, 60])
@pytest.mark.parametrize("changes", CHANGES)
@pytest.mark.parametrize("shape", SHAPES)
def test_optima_agree_with_highs(shape, changes, cuts):
    solved = 0
    for seed, size, tolerance in [(1, 6, 1e-7), (2, 12, 1e-9), (3, 60, 1e-7), (4, 30, 1e-9)]:
        batch = RandomBatch(seed, shape, changes, cuts, size, jobs=16)
        solved += assert_agrees(batch, batch.simplex().solve(batch.jobs, tolerance))
    assert solved >= 16


@pytest.mark.parametrize("changes", CHANGES)
def test_decisions_duals_and_gradients_prove_the_value(changes):
    batch = RandomBatch(5, "plain", changes, jobs=80)
    found = batch.simplex().solve(batch.jobs, 1e-9, decisions=True, duals=True)
    assert found.solved.sum() > 10
    for job in np.flatnonzero(found.solved):
        p, x, y = batch.program(job), found.decisions[job], found.duals[job]
        z, prices = np.r_[x, p.matrix @ x], np.r_[p.cost - y @ p.matrix, y]
        lower, upper = np.r_[p.lower, p.row_lower], np.r_[p.upper, p.row_upper]
        assert z == pytest.approx(np.clip(z, lower, upper), abs=1e-9)
        assert z[prices > 1e-9] == pytest.approx(lower[prices > 1e-9])
        assert z[prices < -1e-9] == pytest.approx(upper[prices < -1e-9])
        assert found.linear[job, 0] == pytest.approx(p.cost @ x)
        state = batch.jobs.states[batch.jobs.state[job]]
        step = batch.rng.normal(size=3) / 10
        if (moved := batch.optimum(job, state + step)) is not None:
            assert moved >= found.linear[job] @ np.r_[1, step] - 1e-7


def test_groups_sum_the_solved_jobs_by_share():
    batch = RandomBatch(6, "plain", "shifts", jobs=50)
    each = batch.simplex().solve(batch.jobs).linear
    group, share = np.arange(50) % 3, np.linspace(0, 1, 50)
    sums = batch.simplex().solve(replace(batch.jobs, group=group, share=share)).linear
    assert each[:, 1:].any()
    assert sums == pytest.approx(np.array([share[group == g] @ each[group == g] for g in range(3)]))


@pytest.mark.parametrize("cuts", [0, 3000])
def test_a_saved_basis_needs_no_pivot_in_another_simplex(cuts):
    batch = RandomBatch(7, "plain", "costs", cuts, size=30)
    bases = batch.simplex().new_bases(20)
    first = batch.simplex().solve(replace(batch.jobs, bases=bases))
    job = np.flatnonzero(first.solved)[-1:]
    one = Jobs(batch.jobs.states, batch.jobs.state[job], batch.jobs.outcomes, job)
    again = batch.simplex().solve(replace(one, bases=bases, basis=job))
    assert (first.pivots > 0, again.pivots) == (True, 0)
    assert again.linear == pytest.approx(first.linear[job])


@pytest.mark.parametrize("seed", range(5))
def test_any_basis_will_do_for_a_start(seed):
    batch = RandomBatch(seed, "rank deficient", "everything", cuts=30)
    simplex = batch.simplex()
    empty, rng = simplex.new_bases(20), batch.rng
    status = rng.integers(0, 4, empty.status.shape, dtype=np.int8)
    bases = Bases(status, rng.integers(-1, 40, empty.tight.shape))
    assert_agrees(batch, simplex.solve(replace(batch.jobs, bases=bases)))


def test_cuts_may_come_late_and_be_dropped():
    batch = RandomBatch(8, "plain", "shifts", cuts=200)
    simplex, cuts = batch.simplex(), batch.cuts
    simplex.drop_cuts()
    assert not simplex.solve(batch.jobs).solved.any()
    for part in np.split(np.arange(200), [4, 9, 50]):
        simplex.add_cuts(*(values[part] for values in cuts))
        batch.cuts = tuple(values[: part[-1] + 1] for values in cuts)
        assert assert_agrees(batch, simplex.solve(batch.jobs))


@pytest.mark.parametrize("bunching", [True, False])
@pytest.mark.parametrize("pivoting", [True, False])
def test_pivoting_and_bunching_are_separate(pivoting, bunching):
    demands = np.tile([1.0, 6.0, -2.0, 3.0, 20.0], 20)
    lp, simplex, jobs = store(demands)
    asked = []

    def backend(job):
        asked.append(demands[job])
        highs = HighsBackend().create()
        highs.load(replace(lp, row_lower=demands[job : job + 1]))
        return highs.basis() if highs.solve(LpSettings()).value == "optimal" else None

    found = simplex.solve(jobs, pivoting=pivoting, bunching=bunching, backend=backend)
    assert found.linear[:, 0] == pytest.approx(np.tile([1, 10, 0, 3, 0], 20) * found.solved)
    assert (found.pivots > 0, found.bunched > 70) == (pivoting, bunching)
    assert asked == demands[~found.solved].tolist()
    if pivoting or bunching:
        assert len(asked) == (20 if pivoting else 23)


def test_numbers_that_are_not_finite_are_left_for_the_backend():
    _, simplex, jobs = store([1.0, np.nan, 6.0, np.inf, 2.0] * 4)
    assert simplex.solve(jobs).linear[:, 0].tolist() == [1, 0, 10, 0, 2] * 4


def test_wrong_factors_give_no_wrong_answer():
    _, simplex, jobs = store(np.linspace(4.5, 9, 20))
    simplex.solve(jobs)
    simplex._memory.eta_scale[:] *= 1.01
    found = simplex.solve(jobs)
    assert found.linear[:, 0] == pytest.approx(3 * jobs.outcomes[:, 0] - 8)


def test_an_lp_may_have_no_rows():
    none = np.zeros(0)
    matrix = SparseRows(np.zeros(1, int), none.astype(int), none)
    lp = LinearProgram(np.array([1.0, -2.0]), np.ones(2), np.full(2, 3.0), none, none, matrix)
    jobs = Jobs(np.zeros((1, 0)), np.zeros(20, int), np.zeros((1, 0)), np.zeros(20, int))
    assert Simplex(lp).solve(jobs, decisions=True).decisions.tolist() == [[1, 3]] * 20


@pytest.mark.parametrize(("changes", "cuts"), [("shifts", 0), ("everything", 100)])
def test_a_stop_ends_a_call_and_a_reset_repeats_every_bit(monkeypatch, changes, cuts):
    batch = RandomBatch(7, "plain", changes, cuts, size=30, jobs=2000)
    unbroken = batch.simplex().solve(batch.jobs)
    monkeypatch.setattr(solver, "_BUDGET", 0)
    simplex, looks = batch.simplex(), iter(range(2))
    with pytest.raises(StopIteration):
        simplex.solve(batch.jobs, check=lambda: next(looks))
    simplex.reset()
    found, fresh = simplex.solve(batch.jobs), batch.simplex().solve(batch.jobs)
    assert found.solved.any()
    assert found.linear[:, 0] == pytest.approx(unbroken.linear[:, 0])
    assert found.linear.tobytes() == fresh.linear.tobytes()


def test_a_reset_forgets_that_bunching_was_begun():
    _, simplex, many = store(np.linspace(1, 2, 40))
    few = replace(many, state=many.state[:8], outcome=many.outcome[:8])
    assert simplex.solve(many).bunched > 0
    simplex.reset()
    assert simplex.solve(few).bunched == store([1.0])[1].solve(few).bunched == 0


class Flat:
    """The memory as the machine code sees it."""

    def __init__(self, memory):
        vars(self)["memory"] = memory

    def __getattr__(self, name):
        value = getattr(self.memory, name)
        return value.reshape(-1) if isinstance(value, np.ndarray) else value

    def __setattr__(self, name, value):
        setattr(self.memory, name, value.item() if isinstance(value, np.generic) else value)


@pytest.mark.parametrize(("changes", "cuts"), [("shifts", 0), ("everything", 40)])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_kernel_stays_inside_its_arrays_as_plain_python(shape, changes, cuts):
    batch = RandomBatch(9, shape, changes, cuts)
    results = []
    for simplex in (batch.simplex(), plain := batch.simplex()):
        plain._run = lambda _: run(Flat(plain._memory))
        jobs = replace(batch.jobs, bases=simplex.new_bases(20))
        with np.errstate(all="ignore"):
            results += [simplex.solve(jobs, decisions=True, duals=True).linear for _ in range(2)]
    assert np.array(results[:2]) == pytest.approx(np.array(results[2:]))


@pytest.mark.parametrize(
    "change",
    [
        {"state": np.array([0, 1])},
        {"outcome": np.array([0, -1])},
        {"outcomes": np.zeros((2, 2))},
        {"group": np.array([0, -1])},
        {"bases": Bases(np.zeros((2, 2), np.int8), np.zeros((2, 0), np.int64))},
    ],
)
def test_jobs_that_do_not_fit_are_refused(change):
    _, simplex, jobs = store([1.0, 2.0])
    with pytest.raises(ValueError, match=next(iter(change))):
        simplex.solve(replace(jobs, **change))


def test_a_tiny_reduced_cost_counts_where_its_variable_can_move_far():
    batch = RandomBatch(9272, "badly scaled", "everything", size=150)
    assert assert_agrees(batch, batch.simplex().solve(batch.jobs, 1e-7))
