import numpy as np
import pytest

import glmmort as gm
from glmmort.formula.parse import parse
from glmmort.saving.allow_list import AllowList

CONSTANTS = {"nine": 9, "knots": [70, 80], "text": "abc", "power": np.power, "table": {"a": 1}}


@pytest.mark.parametrize(
    "terms",
    [
        "(age + center(year) + sqrt(age)) ** 2",
        "C(age // 5, Treatment(reference=13)) + C(year, Sum)",
        "C(year, levels=range(1990, 2013))",
        "I((age - age.mean()) ** 2) + I(1.02 ** (year - 2000)) + power(age / 100, 3)",
        "I((age > 70) & (sex == 'male')) + age.isin(knots)",
        "np.where(age < knots[0], 'young', 'old') + np.clip(age, None, 2**6)",
        "bs(age, knots=np.arange(65, 85, 5), lower_bound=age.min()) + cr(year, df=4)",
        "hermite(age, ['alpha', 's0'], x1=120)[:, 0]:standardize(year) + hermite(age)[:, 1:]",
        "te(age, year, n_splines=(5, 4), lam=10**3) + np.sin(np.pi * Q('cohort') / nine)",
        "C(age) + mult(s(age, n_splines=5), C(year))",
    ],
)
def test_usual_formulas_are_saved(men, tmp_path, terms):
    results = gm.MortalityGLM(f"deaths ~ {terms}", men, namespace=CONSTANTS).fit()
    results.save(tmp_path / "fit")
    assert gm.load(tmp_path / "fit").llf == results.llf


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ("__import__('os')", "not an allowed function"),
        ("np.load('x')", "not an allowed function"),
        ("np.log.__call__(age)", "not an allowed function"),
        ("age.to_csv('x')", "not an allowed function"),
        ("I(age.__class__)", "not an allowed form"),
        ("I([x for x in age])", "not an allowed form"),
        ("I(lambda: 1)", "not an allowed form"),
        ("I(age[:, None])", "not an allowed form"),
        ("I(*knots)", "not an allowed form"),
        ("s(age, **table)", "unpacks"),
        ("C(age, breakpoint)", "neither a column nor"),
        ("C(age, Q('breakpoint'))", "must name a column"),
        ("C(age, table)", "not a plain constant"),
        ("np.log(age, age)", "too many arguments"),
        ("np.log(age, out=age)", "named ones"),
        ("I(te(age, year))", "not an allowed function"),
        ("I(9**9**9)", "too large"),
        ("s(age, lam=nine ** I(nine) ** abs(nine))", "too large"),
        ("I(age ** 10**30)", "too large"),
        ("I(np.where(age > 0, 9, None) ** 9**9)", "constant powers"),
        ("power(power(age, 200), 200)", "constant powers"),
        ("I(9 ** age)", "a base such as 2.0"),
        ("I(((1 < 2) + (1 < 2)) ** 9**9)", "something other than numbers"),
        ("I(sex * 10**9)", "something other than numbers"),
        ("I(text * 10**9)", "something other than numbers"),
        ("I('%999999999d' % age)", "something other than numbers"),
        ("hermite(age, ['alpha'] * 10**9)", "something other than numbers"),
        ("np.maximum(hermite(age, ['alpha']), between(age, 0))", "single columns"),
        ("bs(age, df=10**9)", "constants for df"),
        ("cr(age, 10**9)", "constants for df"),
        ("bs(age, knots=age)", "constants for df"),
        ("C(age, levels=range(10**12))", "must count up to"),
        ("I(np.linspace(0, 1, 10**12))", "must count up to"),
        (" * ".join(f"I(age + {i})" for i in range(40)), "over 1,000 terms"),
        (f"mult(age, ({' + '.join(f'I(age + {i})' for i in range(40))}) ** 40)", "over 1,000 terms"),
        (":".join(f"C(age * 0 + {i})" for i in range(40)), "crosses over 8"),
        ("age + " * 5000 + "age", "longer than"),
    ],
    ids=lambda text: text[:30],
)
def test_code_and_vast_work_are_refused(men, terms, reason):
    with AllowList(men, CONSTANTS).enforced(), pytest.raises(gm.FormulaError, match=reason):
        parse(f"deaths ~ {terms}")


@pytest.mark.parametrize("namespace", [{"np": 1}, {"age": 9}, {"log": print}])
def test_a_constant_cannot_pass_for_a_module_a_column_or_a_function(men, namespace):
    with AllowList(men, namespace).enforced(), pytest.raises(gm.FormulaError):
        parse("deaths ~ np.exp(log(age))")
