"""scipy's discrete distributions lose no outcome."""

import numpy as np
import pytest
from scipy import special, stats

import nestedsp
from nestedsp import ModelError, NestedspWarning
from nestedsp.processes.scipy_laws import scipy_law

FINITE = [
    (stats.bernoulli, [0.3]),
    (stats.bernoulli, [[0.3, 0.6]]),
    (stats.binom, [12, 0.4]),
    (stats.binom, [[[2], [3]], [0.4, 0.1]]),
    (stats.betabinom, [9, 2.0, 0.7]),
    (stats.boltzmann, [0.4, 9]),
    (stats.hypergeom, [20, 15, 12]),
    (stats.nhypergeom, [20, 7, 4]),
    (stats.nchypergeom_fisher, [20, 7, 12, 2.5]),
    (stats.nchypergeom_wallenius, [20, 7, 12, 2.5]),
    (stats.poisson_binom, [[0.1, 0.5, 0.8]]),
    (stats.randint, [-5, 30]),
    (stats.zipfian, [1.2, 40]),
    (stats.rv_discrete(values=([2.3, 0.1, -0.7], [0.5, 0.2, 0.3])), []),
]
INFINITE = [
    (stats.poisson, [[3.0, 40.0]]),
    (stats.geom, [0.2]),
    (stats.skellam, [3, 2]),
    (stats.yulesimon, [1.5]),
    (stats.logser, [[0.5, 0.99]]),
    (stats.betanbinom, [5, 2.5, 3]),
    (stats.zipf, [2.2]),
]


def test_a_fractional_loc_reaches_the_solver():
    model = nestedsp.Model(2)
    last, need = model.stages[1], model.random(stats.bernoulli(0.3, loc=0.4))
    last.constrain(last.variable("y", cost=1) >= need[last])
    result = nestedsp.solve(model)
    assert (result.objective, result.scenarios) == (pytest.approx(0.7), 2)


@pytest.mark.parametrize("loc", [0.4, -7.3, 1e6 + 0.1, np.array([0.1, 2.7])], ids=str)
@pytest.mark.parametrize(("family", "shapes"), FINITE)
def test_a_finite_law_keeps_its_moments_at_any_loc(family, shapes, loc):
    for law in family(*shapes, loc=loc), family(*shapes, loc):
        values, mass = scipy_law(law).distribution.outcomes()
        with np.errstate(all="ignore"):
            mean, variance = np.broadcast_arrays(
                family(*shapes).mean() + loc, family(*shapes).var()
            )
        assert mass @ values == pytest.approx(mean.ravel(), abs=1e-7)
        assert mass @ (values - mean.ravel()) ** 2 == pytest.approx(variance.ravel())


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="new in scipy 1.16")
def test_new_style_laws():
    for law in stats.Binomial(n=5, p=0.3), stats.make_distribution(stats.binom)(n=5, p=0.3):
        values, mass = scipy_law(law).distribution.outcomes()
        assert values.ravel().tolist() == list(range(6))
        assert mass == pytest.approx(stats.binom.pmf(range(6), 5, 0.3))
    endless = scipy_law(stats.make_distribution(stats.poisson)(mu=3)).distribution
    assert endless.transform(np.array([[0.1], [0.5]])).ravel().tolist() == [1, 3]
    heavy = scipy_law(stats.make_distribution(stats.zipf)(a=2.5)).distribution
    assert heavy.transform(np.array([[1 - 1e-6]])).item() == stats.zipf.ppf(1 - 1e-6, 2.5)


@pytest.mark.parametrize(("family", "shapes"), INFINITE)
def test_an_infinite_support_has_scipys_quantiles(family, shapes):
    law = scipy_law(family(*shapes, loc=0.4))
    uniforms = np.random.default_rng(0).random((50, law.width))
    assert law.distribution.size is None
    assert law.distribution.transform(uniforms) == pytest.approx(
        family.ppf(uniforms, *shapes) + 0.4
    )


def test_a_heavy_tail_is_followed_far_out():
    tails = np.array([[1e-2], [1e-4], [1e-6], [0]])
    drawn = scipy_law(stats.zipf(1.5)).distribution.transform(1 - tails)
    assert special.zeta(1.5, drawn + 1) / special.zeta(1.5) == pytest.approx(tails, 1e-3, 1e-9)


@pytest.mark.parametrize("end", [1, np.inf])
def test_lost_mass_is_refused(end):
    class Leaky(stats.rv_discrete):
        def _pmf(self, k):
            return np.where(k < 2, 0.2, 0.0)

    with pytest.raises(ModelError, match=r"sum to 0\.4, not to 1"):
        scipy_law(Leaky(a=0, b=end))


def test_a_mean_that_is_not_scipys_warns():
    class Inconsistent(stats.rv_discrete):
        def _pmf(self, k):
            return np.full(k.shape, 0.5)

        def _stats(self):
            return 0.7, None, None, None

    with pytest.warns(NestedspWarning, match=r"mean 0\.5 .* scipy gives 0\.7"):
        scipy_law(Inconsistent(a=0, b=1))


@pytest.mark.parametrize(
    "law", [stats.binom(2.5, 0.5), stats.poisson(-1), stats.zipf(1.05), stats.geom(0.5, np.inf)]
)
def test_an_unusable_law_is_refused(law):
    with pytest.raises(ModelError, match=r"out of range|below 1e20"):
        scipy_law(law)
