"""A user's own term, against s(), stock statsmodels and dense algebra."""

import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import glmmort as gm


class PSpline(gm.Basis):
    """s(), from scipy's B-splines."""

    def __init__(self, x, n_splines=6):
        self.knots, self.spacing = np.linspace(x.min(), x.max(), n_splines - 2, retstep=True)

    def at(self, x):
        outer = self.spacing * np.arange(1, 4)
        knots = np.concatenate([self.knots[0] - outer[::-1], self.knots, self.knots[-1] + outer])
        splines = BSpline(knots, np.eye(len(self.knots) + 2), 3)
        nearest = np.clip(x, self.knots[0], self.knots[-1])
        return splines(nearest) + (x - nearest)[:, None] * splines(nearest, 1)

    def penalty(self):
        differences = np.diff(np.eye(len(self.knots) + 2), 2, axis=0)
        return differences.T @ differences

    def reaching(self, x):
        more = int(np.ceil((x.max() - self.knots[-1]) / self.spacing - 1e-9))
        ends = np.array([self.knots[0], self.knots[-1] + more * self.spacing])
        return PSpline(ends, len(self.knots) + 2 + more), 0


class Powers(gm.Basis):
    def __init__(self, x, degrees=(1, 2)):
        self.centre = x.mean()
        self.degrees = np.array(degrees)

    def at(self, x):
        return ((x[:, None] - self.centre) / 10) ** self.degrees


class Bends(gm.Basis):
    def __init__(self, x):
        self.knots = np.arange(x.min() + 4, x.max(), 4)

    def at(self, x):
        return np.maximum(x[:, None] - self.knots, 0)

    def penalty(self):
        return np.eye(len(self.knots))


class MoreBends(Bends):
    def reaching(self, x):
        return MoreBends(x), 0


@pytest.fixture
def both():
    return gm.select(gm.datasets.denmark(), ages=(60, 79), years=(1995, 2012))


def assert_same_forecasts(a, b, **options):
    a, b = (res.forecast(8, **options).summary_frame().select_dtypes("number") for res in (a, b))
    assert_allclose(a, b, rtol=1e-5)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("sex + S(age) + C(year)", {"ages": (55, 90)}),
        ("sex + S(age) + S(year)", {"ages": (55, 90)}),
        ("sex + age + S(year, lam=50, shrink=True, prior_sd=3)", {}),
        ("sex + age + S(year) + S(year):sex", {}),
        ("sex + S(age) + S(age):I(year - 2000) + S(year):I(age - 70)", {}),
        ("sex + S(age) + year + S(cohort)", {}),
        ("sex + S(age) + year + S(I(year - age))", {"cohort": "hold"}),
        ("0 + S(age):sex + mult(S(age), C(year))", {}),
        ("0 + C(age):sex + mult(C(age), S(year, lam=1))", {}),
    ],
)
def test_a_basis_that_equals_s_gives_the_same_fit_and_forecast(both, right, options):
    def fit(name):
        formula = right.replace("S(", f"{name}(")
        for variable in ("(age", "(year", "(cohort", "(I(year - age)"):
            formula = formula.replace(name + variable, f"{name}{variable}, n_splines=6")
        return gm.glm(f"deaths ~ {formula}", both).fit()

    own, built_in = fit("PSpline"), fit("s")
    assert_allclose(own.fittedvalues, built_in.fittedvalues, rtol=1e-6)
    assert own.n_params == pytest.approx(built_in.n_params, rel=1e-5)
    for a, b in zip(own.components.values(), built_in.components.values(), strict=True):
        assert a.index.equals(b.index)
        assert_allclose(a, b, atol=1e-5)
    assert_same_forecasts(own, built_in, **options)


@pytest.mark.parametrize(
    ("own", "plain"),
    [
        ("sex + age + Powers(year)", "sex + age + center(year) + I(center(year) ** 2)"),
        ("sex + s(age):Powers(year, degrees=[1]) + age", "sex + s(age):I((year - 2003.5) / 10) + age"),
        ("sex + age + Powers(cohort)", "sex + age + center(cohort) + I(center(cohort) ** 2)"),
        ("sex + Powers(age, degrees=[0, 1]):C(year)", "sex + C(year) + I(age - 69.5):C(year)"),
        ("sex + Powers(age):s(year) + age", "sex + terms.powers(age):s(year) + age"),
        ("sex + terms.Powers(age) + year", "sex + terms.powers(age) + year"),
    ],
)
def test_a_basis_without_a_penalty_is_its_columns(both, own, plain):
    def powers(x):
        return np.column_stack([(x - 69.5) / 10, (x - 69.5) ** 2 / 100])

    terms = SimpleNamespace(Powers=Powers, powers=powers)  # noqa: F841
    own = gm.glm(f"deaths ~ {own}", both).fit()
    plain = gm.glm(f"deaths ~ {plain}", both).fit()
    assert own.llf == pytest.approx(plain.llf)
    assert_same_forecasts(own, plain, ages=(60, 85))


def test_a_fit_without_a_penalty_is_that_of_statsmodels(men):
    res = gm.glm("deaths ~ Powers(age, degrees=[1, 2, 3])", men).fit()
    design = np.vander((men.age - 74.5) / 10, 4, increasing=True)
    stock = sm.GLM(men.deaths, design, sm.families.Poisson(), exposure=men.exposure).fit(tol=1e-12)
    assert_allclose(res.params, stock.params, atol=1e-8)
    assert_allclose(res.bse, stock.bse, rtol=1e-5)


@pytest.mark.parametrize("name", ["Bends", "MoreBends"])
def test_a_penalised_fit_and_its_forecast_are_those_of_dense_algebra(men, name):
    def design(table):
        bends = np.maximum(table.year.to_numpy()[:, None] - np.arange(1994, 2012, 4), 0)
        return np.column_stack([np.ones(len(table)), table.age - 75, bends])

    x = design(men)
    penalty = np.diag([0, 0, *[3e4] * 5])
    b = np.linalg.lstsq(x, np.log(men.deaths / men.exposure), rcond=None)[0]
    for _ in range(20):
        mu = men.exposure.to_numpy() * np.exp(x @ b)
        hessian = x.T @ (mu[:, None] * x) + penalty
        b += np.linalg.solve(hessian, x.T @ (men.deaths - mu) - penalty @ b)
    res = gm.glm(f"deaths ~ I(age - 75) + {name}(year, lam=3e4)", men).fit()
    assert_allclose(res.params, b, atol=1e-8)
    assert res.n_params == pytest.approx(np.trace(np.linalg.solve(hessian, hessian - penalty)))

    table = res.forecast(10).summary_frame().reset_index()
    future = design(table)
    variance = np.einsum("ij,jk,ik->i", future, np.linalg.inv(hessian), future)
    if name == "MoreBends":
        variance += (np.maximum(table.year.to_numpy()[:, None] - [2014, 2018], 0) ** 2).sum(axis=1) / 3e4
    assert_allclose(np.log(table["upper"]), future @ b + 1.959964 * np.sqrt(variance), atol=1e-6)


def test_a_basis_may_add_functions_before_its_own(men):
    class Backwards(gm.Basis):
        def __init__(self, x):
            self.bends = Bends(x)

        def at(self, x):
            return self.bends.at(x)[:, ::-1]

        def penalty(self):
            return self.bends.penalty()

        def reaching(self, x):
            longer = Backwards(x)
            return longer, len(longer.bends.knots) - len(self.bends.knots)

    backwards = gm.glm("deaths ~ age + Backwards(year)", men).fit()
    forwards = gm.glm("deaths ~ age + MoreBends(year)", men).fit()
    assert_same_forecasts(backwards, forwards)
    assert_allclose(backwards.forecast(1).rates, forwards.forecast(8).rates.iloc[:, :1])  # which adds none


def test_any_basis_of_the_cohort_can_be_held(men):
    res = gm.glm("deaths ~ age + Powers(cohort)", men).fit()
    rates = res.forecast(5, cohort="hold").rates
    assert_allclose(rates.loc[60], res.rates.loc[60, 2012])


def test_a_forecast_does_not_rest_on_a_function_that_the_data_never_met(men):
    class Later(gm.Basis):
        def at(self, x):
            return np.column_stack([x - 2000, x > 2015])

    res = gm.glm("deaths ~ age + Later(year)", men).fit()
    res.forecast(3)
    with pytest.raises(gm.DataError, match="does not determine the rate"):
        res.forecast(4)


def test_constraints_act_on_the_values(men):
    formula = "deaths ~ age + Bends(age) + Powers(year, degrees=[0, 1, 2, 3])"
    trend = "Powers(year, degrees=[0, 1, 2, 3])"
    res = gm.glm(formula, men, constraints=[f"sum({trend}) = 0", f"trend({trend}) = 0"]).fit()
    values = res.components[trend]
    assert_allclose([values.sum(), values @ (values.index - 2001)], 0, atol=1e-9)
    assert np.ptp(values) > 0.001

    formula = "deaths ~ age + Powers(year, degrees=[2, 3])"
    curve = "Powers(year, degrees=[2, 3])"
    assert gm.glm(formula, men).fit().components[curve].diff().max() > 1e-4
    bounded = gm.glm(formula, men, constraints=f"diff({curve}) <= 0").fit()
    assert bounded.components[curve].diff().max() < 1e-8


@pytest.mark.parametrize("term", ["Bends(age)", "Powers(age):s(year)"])
def test_ordered_coefficients_do_not_pass_for_a_monotone_term(men, term):
    with pytest.raises(gm.FormulaError, match=r"need not make \w+\(age\) monotone.*diff\(term\) >= 0"):
        gm.glm(f"deaths ~ {term}", men, constraints=f"increasing({term})")


def test_it_is_plotted_and_summarised(both):
    res = gm.glm(
        "deaths ~ 0 + sex + Powers(age):sex + MoreBends(year) + Powers(age):Powers(year)", both
    ).fit()
    assert res.components["Powers(age):sex"].index.names == ["sex", "age"]
    assert len(res.plot()) >= 3
    assert "MoreBends(year)" in str(res.summary())


def test_it_is_pickled_but_not_saved(men, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, __name__, SimpleNamespace(MoreBends=MoreBends))
    res = gm.glm("deaths ~ age + MoreBends(year)", men).fit()
    assert_same_forecasts(pickle.loads(pickle.dumps(res)), res)
    with pytest.raises(gm.FormulaError, match="'MoreBends' is not an allowed function.*no code of its own"):
        res.save(tmp_path / "fit")


def test_a_local_class_reaches_the_workers(men):
    class Line(gm.Basis):
        def at(self, x):
            return x[:, None] - 2000

    def model(data):
        return gm.MortalityGLM("deaths ~ age + Line(year)", data, namespace={"Line": Line})

    own = model(men).fit()
    plain = gm.glm("deaths ~ age + I(year - 2000)", men).fit()
    assert_allclose(gm.bootstrap(own, 8, seed=1, n_jobs=2).params, gm.bootstrap(plain, 8, seed=1).params)
    assert not len(gm.backtest({"own": model}, men, [2005, 2007], 3, n_jobs=2).failures)


def returning(answer):
    return lambda self, *x: answer


def random_knots(self, x):
    self.knots = np.random.default_rng().uniform(x.min(), x.max(), 5)


class Free(Bends):
    def penalty(self):
        return np.diag(self.knots < 2012)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"__init__": lambda self, x: x[99]}, r"Wrong\(\) failed with IndexError"),
        ({"__init__": random_knots}, "another basis each time.*fixed seed"),
        ({"at": gm.Basis.at}, "abstract"),
        ({"at": lambda self, x: self.knot}, r"Wrong.at\(\) failed with AttributeError.*'knot'"),
        ({"at": returning(None)}, "must return an array of real numbers, not None"),
        ({"at": lambda self, x: x}, r"shape \(23,\) for 23 values. Return a row for each"),
        ({"at": lambda self, x: np.vstack([x, x])}, r"shape \(2, 23\)"),
        ({"at": lambda self, x: np.log(x[:, None] - 1991)}, "NaN or infinite at 1990, 1991"),
        ({"at": lambda self, x: Bends.at(self, x) / x.max()}, "depends on the other values"),
        ({"at": lambda self, x: Bends.at(self, np.sort(x))}, "or on their order"),
        ({"at": lambda self, x: Bends(x).at(x)}, "Choose the functions in __init__"),
        ({"penalty": returning(np.eye(4))}, r"shape \(4, 4\), and at\(\) gives 5 functions"),
        ({"penalty": returning(np.tri(5))}, "not symmetric"),
        ({"penalty": returning(np.diag([1, 1, 1, 1, -2]))}, "has the eigenvalue -2"),
        ({"penalty": returning(np.full((5, 5), np.nan))}, "NaN or infinite"),
        ({"penalty": returning(np.zeros((5, 5)))}, "Return None for no penalty"),
        ({"penalty": lambda self: 1 / 0}, r"Wrong.penalty\(\) failed with ZeroDivisionError"),
    ],
)
def test_a_wrong_basis_says_what_is_wrong(men, methods, message):
    Wrong = type("Wrong", (Bends,), methods)  # noqa: F841
    with pytest.raises(gm.FormulaError, match=rf"Cannot use 'Wrong\(year\)': .*{message}"):
        gm.glm("deaths ~ age + Wrong(year)", men)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"at": lambda self, x: Bends.at(self, x) * np.sqrt(2014 - x[:, None])}, "NaN or infinite at 2015"),
        ({"reaching": returning(None)}, r"gives None.*\(self, 0\)"),
        ({"reaching": lambda self, x: Bends(x)}, "Return a longer basis and how many"),
        ({"reaching": lambda self, x: (Bends(x), 9)}, "cannot hold 9"),
        ({"reaching": lambda self, x: (Bends(x - 1), 0)}, "differs from the fitted one on the data"),
        ({"reaching": lambda self, x: (Free(x), 0)}, "leaves added coefficients free"),
        ({"reaching": lambda self, x: x[99]}, r"Wrong.reaching\(\) failed with IndexError"),
    ],
)
def test_a_basis_that_is_wrong_beyond_the_data_is_not_forecast(men, methods, message):
    Wrong = type("Wrong", (Bends,), methods)  # noqa: F841
    res = gm.glm("deaths ~ age + Wrong(year)", men).fit()
    with pytest.raises(gm.FormulaError, match=rf"Cannot use 'Wrong\(year\)': .*{message}"):
        res.forecast(10)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("Bends(age, knots=3)", "unexpected keyword argument 'knots'"),
        ("Bends(age, 3)", "takes one variable"),
        ("Bends(sex)", "one column of numbers"),
        ("Bends(age, lam=0)", "lam must be a positive number"),
        ("Bends(age, shrink=True)", "nothing to act on"),
        ("Powers(age, lam=1)", "lam= needs a penalty"),
        ("Powers(age, shrink=True)", "shrink= needs a penalty"),
        ("Bends(age):s(year)", "two penalised factors"),
        ("I(Bends(age))", "Write the class itself as a factor"),
        ("mult(C(age), C(year)):Powers(age)", "Move that inside one side"),
    ],
)
def test_a_basis_that_is_wrongly_written_says_so(men, right, message):
    with pytest.raises(gm.FormulaError, match=message):
        gm.glm(f"deaths ~ {right}", men)


def test_a_centred_loading_is_not_made_to_sum_to_one(men):
    def columns(x):
        return ((x.to_numpy()[:, None] - 74.5) / 10) ** [1, 3]

    own = gm.glm("deaths ~ 0 + C(age) + mult(Powers(age, degrees=[1, 3]), C(year))", men).fit()
    plain = gm.glm("deaths ~ 0 + C(age) + mult(columns(age), C(year))", men).fit()
    assert_allclose(own.fittedvalues, plain.fittedvalues, rtol=1e-5)
    assert np.linalg.norm(own.params.filter(like="mult.left")) == pytest.approx(1)
