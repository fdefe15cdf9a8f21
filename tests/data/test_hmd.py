import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import glmmort as gm


def hmd_text(title, *rows):
    return f"Utopia, {title}, \tLast modified: 1 Jan 2022\n\n  Year  Age  Female  Male  Total\n" + "\n".join(
        rows
    )


DEATHS = hmd_text("Deaths (period 1x1)", "2000 109 2.50 . .", "2000 110+ 1.00 0.00 1.00", "2001 109 1 1 2")
EXPOSURES = hmd_text("Exposure to risk (period 1x1)", "2000 109 5.00 2.00 7.00", "2000 110+ 4.00 0.00 4.00")
FEMALES = [["UTO", "female", 2000, 109, 1, 2.5, 5, 1891], ["UTO", "female", 2000, 110, np.inf, 1, 4, 1890]]


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize(
    ("pattern", "given"),
    [
        ("UTO.{}_1x1.txt", ""),
        ("{0}_1x1/UTO.{0}_1x1.txt", ""),
        *[("UTO/STATS/{}_1x1.txt", given) for given in ("", "UTO", "UTO/STATS")],
        ("download/STATS/{}_1x1.txt", "download"),
    ],
)
def test_folders(tmp_path, pattern, given):
    put(tmp_path, {pattern.format("Deaths"): DEATHS, pattern.format("Exposures"): EXPOSURES})
    assert gm.read_hmd(tmp_path / given, "UTO", "female").values.tolist() == FEMALES


@pytest.mark.parametrize("inside", ["UTO/STATS/", "STATS/", "UTO."])
@pytest.mark.parametrize("given", ["", "UTO.zip"])
def test_zip(tmp_path, inside, given):
    with zipfile.ZipFile(tmp_path / "UTO.zip", "w") as archive:
        archive.writestr(inside + "Deaths_1x1.txt", DEATHS)
        archive.writestr(inside + "Exposures_1x1.txt", EXPOSURES)
    assert gm.read_hmd(tmp_path / given, "uto", "female").values.tolist() == FEMALES


def test_sexes(tmp_path):
    put(tmp_path, {"UTO.Deaths_1x1.txt": DEATHS, "UTO.Exposures_1x1.txt": EXPOSURES})
    np.testing.assert_array_equal(gm.read_hmd(tmp_path, "UTO").deaths, [2.5, 1, np.nan, 0])
    assert gm.read_hmd(tmp_path, "UTO", "total").exposure.tolist() == [7, 4]


def test_rates_with_exposures(tmp_path):
    rates = "Year\tAge\tFemale\tMale\tTotal\n2000\t109\t0,5\t0\t0\n2000\t110\t0,25\t.\t0,25\n"
    data = gm.read_hmd(put(tmp_path, {"UTO.Mx_1x1.txt": rates, "UTO.Exposures_1x1.txt": EXPOSURES}), "UTO")
    assert data.deaths.tolist() == [2.5, 1, 0, 0]


def test_territorial_years(tmp_path):
    people = ["1924 0 100 0 0", "1925- 0 110 0 0", "1925+ 0 200 0 0", "1926 0 220 0 0"]
    deaths = hmd_text("Deaths (period 1x1)", "1924 0 1 0 1", "1925 0 2 0 2")
    put(
        tmp_path,
        {"Deaths_1x1.txt": deaths, "Population.txt": hmd_text("Population size (abridged)", *people)},
    )
    with pytest.raises(gm.DataError, match="exposure_kind='january'"):
        gm.read_hmd(tmp_path, "UTO")
    assert gm.read_hmd(tmp_path, "UTO", "female", exposure_kind="january").exposure.tolist() == [105, 210]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"ABC.Deaths_1x1.txt": DEATHS}, "no HMD files for 'UTO'. It has ABC"),
        ({"UTO.Deaths_1x1.txt": DEATHS}, "no Exposures_1x1.txt for UTO"),
        ({"UTO.Deaths_1x1.txt": EXPOSURES, "UTO.Exposures_1x1.txt": DEATHS}, "was given as deaths"),
        ({"UTO.Deaths_1x1.txt": DEATHS, "UTO/Deaths_1x1.txt": DEATHS + "0"}, "differ"),
        ({"UTO.Deaths_1x1.txt": DEATHS.replace("period", "cohort")}, "year of birth"),
        ({"UTO.Deaths_1x1.txt": DEATHS.replace("2001", "20190")}, "row 6.*'20190'"),
    ],
)
def test_refusals(tmp_path, files, message):
    with pytest.raises(gm.DataError, match=message):
        gm.read_hmd(put(tmp_path, files), "UTO")


def test_another_countrys_folder_is_not_relabelled(tmp_path):
    put(tmp_path, {"UTO/STATS/Deaths_1x1.txt": DEATHS, "UTO/STATS/Exposures_1x1.txt": EXPOSURES})
    with pytest.raises(gm.DataError, match="It has UTO"):
        gm.read_hmd(tmp_path / "UTO" / "STATS", "SWE")


def test_every_real_population_agrees_with_pandas(hmd_dir, hmd):
    for path in hmd_dir.glob("*.Exposures_1x1.txt"):
        data = hmd(path.name.split(".")[0])
        assert (np.isinf(data.width) == (data.age == 110)).all()
        raw = {}
        for measure, file in (
            ("exposure", path),
            ("deaths", hmd_dir / path.name.replace("Exposures", "Deaths")),
        ):
            title = 0 if file.read_text().split()[0] == "Year" else 2
            raw[measure] = pd.read_csv(file, sep=r"\s+", skiprows=title, na_values=".")
        years = set(raw["deaths"].Year) & set(raw["exposure"].Year)
        for measure, table in raw.items():
            np.testing.assert_allclose(
                data[measure], table[table.Year.isin(years)][["Female", "Male"]].T.values.ravel()
            )


def test_several_real_populations(hmd_dir):
    data = gm.read_hmd(hmd_dir, ["NZL_NM", "LUX"], "male", ages=(60, 61), years=(2000, 2015))
    assert data.groupby("population").year.max().to_dict() == {"LUX": 2015, "NZL_NM": 2008}


@pytest.mark.parametrize(
    ("layout", "name", "widths", "tolerance"),
    [
        ("hmd_CAN.Deaths_5x1.txt", "Deaths_5x1", {1, 4, 5}, 0.001),
        ("hmd_CAN_resaved.Mx_1x1.txt", "Mx_1x1", {1}, 0.03),
    ],
)
def test_real_canada_in_other_forms(tmp_path, hmd_dir, layouts, hmd, layout, name, widths, tolerance):
    shutil.copy(layouts / layout, tmp_path / f"CAN.{name}.txt")
    shutil.copy(hmd_dir / "CAN.Exposures_1x1.txt", tmp_path)
    data = gm.read_hmd(tmp_path, "CAN", years=(2000, 2011))
    single = hmd("CAN", years=(2000, 2011))
    assert set(data.width) == widths | {np.inf}
    assert data.exposure.sum() == pytest.approx(single.exposure.sum())
    assert data.deaths.sum() == pytest.approx(single.deaths.sum(), rel=tolerance)  # other releases


def test_real_territorial_populations_give_the_published_exposures(tmp_path, hmd_dir, layouts, hmd):
    shutil.copy(layouts / "hmd_BEL_territorial.Population.txt", tmp_path / "BEL.Population.txt")
    shutil.copy(hmd_dir / "BEL.Deaths_1x1.txt", tmp_path)
    data = gm.read_hmd(tmp_path, "BEL", years=(1922, 1929), exposure_kind="january")
    published = hmd("BEL", years=(1922, 1929))
    # The change of territory added 0.8%.
    np.testing.assert_allclose(
        *(table.groupby("year").exposure.sum() for table in (data, published)), rtol=0.001
    )
