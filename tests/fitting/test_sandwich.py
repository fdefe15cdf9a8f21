"""Figures marked R are from R 4.2.2 with sandwich 3.0-2, on the same cells."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import glmmort as gm

MEN = gm.select(gm.datasets.denmark(), sex="male", ages=(60, 89), years=(1983, 2012))
FEW = gm.select(MEN, ages=(70, 81), years=(2001, 2012)).sample(frac=1, random_state=0)
LINE = "deaths ~ I(age - 75) + I(year - 2000)"
BY_YEAR = {"cov_type": "cluster", "cov_kwds": {"groups": "year"}}


@pytest.mark.parametrize(
    "cov_type, cov_kwds, expected",
    [
        ("HC0", None, [0.6412229593, 0.0003359621702, 0.0003252531933]),
        ("cluster", {"groups": "year"}, [1.985702207, 0.00113604215, 0.001022342778]),
        (
            "cluster",
            {"groups": "year", "use_correction": False},
            [1.95015381, 0.001115704519, 0.001004040614],
        ),
    ],
)
def test_standard_errors_agree_with_r(cov_type, cov_kwds, expected):
    res = gm.glm("deaths ~ age + year", MEN).fit(cov_type=cov_type, cov_kwds=cov_kwds)
    np.testing.assert_allclose(res.bse, expected, rtol=1e-6)
    assert res.cov_type == cov_type and "robust" in str(res.summary())


@pytest.mark.parametrize(
    "cov_type, expected",
    [
        ("HC1", [0.00615404604, 0.00085765728, 0.00090993794]),
        ("HC2", [0.00616992195, 0.00085987707, 0.00091221916]),
        ("HC3", [0.00625152641, 0.00087125623, 0.00092421360]),
    ],
)
def test_corrections_agree_with_vcovhc_in_r(cov_type, expected):
    np.testing.assert_allclose(gm.glm(LINE, FEW).fit(cov_type=cov_type).bse, expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:cov_type not fully")
@pytest.mark.parametrize(
    "family", [sm.families.NegativeBinomial(alpha=0.01), sm.families.Gamma(sm.families.links.Log())]
)
def test_other_families_and_weights_agree_with_statsmodels(family):
    data = FEW.assign(weight=FEW.age % 3)
    used = data[data.weight > 0]
    stock = smf.glm(LINE, used, family=family, exposure=used.exposure, var_weights=used.weight)
    stock = stock.fit(cov_type="cluster", cov_kwds={"groups": used.year.to_numpy()}, tol=1e-12)
    for groups in ("year", data.year.to_numpy(), list(used.year), data.year.sort_index()):
        res = gm.glm(LINE, data, family).fit(cov_type="cluster", cov_kwds={"groups": groups})
        np.testing.assert_allclose(res.cov_params(), stock.cov_params(), rtol=1e-5)
    np.testing.assert_allclose(
        res.f_test(np.eye(3)[1:]).pvalue, stock.f_test(np.eye(3)[1:]).pvalue, rtol=1e-4
    )
    expected = stock.get_prediction(used, exposure=used.exposure).se
    np.testing.assert_allclose(res.get_prediction().se, expected, rtol=1e-5)


def test_constraints_make_no_difference_to_what_is_identified():
    effect, dummies = (
        gm.glm(f"deaths ~ age + {term}", FEW).fit(cov_type="HC3") for term in ("effect(year)", "C(year)")
    )
    np.testing.assert_allclose(effect.get_prediction().se, dummies.get_prediction().se)
    np.testing.assert_allclose(gm.anova(effect).loc["effect(year)"], gm.anova(dummies).loc["C(year)"])


@pytest.mark.parametrize("terms", ["s(age) + s(year)", "0 + C(age) + mult(C(age), C(year))"])
def test_a_sandwich_finds_the_overdispersion_of_any_model(terms, simulate):
    data = simulate(lambda age, year: -10 + 0.09 * age - 0.02 * (year - 2000), seed=0)
    data["deaths"] = 4 * np.random.default_rng(0).poisson(
        data.exposure * np.exp(-10 + 0.09 * data.age - 0.02 * (data.year - 2000)) / 4
    )
    model = gm.glm(f"deaths ~ {terms}", data)
    ratio = np.median(model.fit(cov_type="HC2").get_prediction().se / model.fit().get_prediction().se)
    assert 1.65 < ratio < 2.2


def test_it_is_kept_and_reaches_forecasts_and_reports(tmp_path):
    model = gm.glm("deaths ~ age + year", MEN)
    res = model.fit(cov_type="cluster", cov_kwds={"groups": MEN.year // 2}, shocks=[1993])
    res.save(tmp_path / "fit")
    for again in (gm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        np.testing.assert_allclose(again.bse, res.bse)
    last = res.forecast(5).summary_frame().iloc[-1]
    expected = res.get_prediction({"age": 89, "year": 2017, "exposure": 1}).summary_frame().iloc[0]
    np.testing.assert_allclose([last.lower, last.upper], [expected.mean_ci_lower, expected.mean_ci_upper])
    res.report(tmp_path / "page", 3)
    assert "within 16 clusters" in (tmp_path / "page").read_text()
    with pytest.warns(gm.DataWarning, match="do not carry cov_type"):
        gm.bootstrap(res, 3, seed=1)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_fixed_coefficient_has_no_error_and_no_test(cov_type):
    res = gm.glm("deaths ~ age + year", FEW, constraints="age = 0.1").fit(cov_type=cov_type)
    assert res.bse["age"] == 0 and np.isnan(res.pvalues["age"])


def test_a_coefficient_within_one_cluster_gets_a_warning():
    with pytest.warns(gm.DataWarning, match="one cluster"):
        gm.Gompertz(FEW).fit(**BY_YEAR)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"cov_type": "HAC"}, "must be one of"),
        ({"cov_type": "cluster"}, "needs the clusters"),
        ({"cov_kwds": {"groups": "year"}}, "Leave it out"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "region"}}, "columns are"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "sex"}}, "one cluster"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [1, 2]}}, "each of the 144 rows"),
        ({"cov_type": "HC0", "method": "svd"}, "not of SVD"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gm.LeeCarter(FEW).fit(**options)
