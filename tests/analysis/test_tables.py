"""A report's tables, for a paper."""

import shutil
import subprocess

import pandas as pd
import pytest

import socsweep

NAMES = ("=1+1", "a_b|c & 50% {x} #1", "$\\oops^~$")


@pytest.fixture(scope="module")
def stored(small, files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    for name in NAMES:
        shutil.copy(files / "a.csv", folder / f"{name}.csv")
    socsweep.run_sweep(small, data={"path": folder / "*.csv"}, output=folder / "a.nc")
    return folder / "a.nc"


def test_csv_has_the_numbers_and_no_formula(stored, cli, tmp_path):
    cli("report", stored, "--out", "table.csv")
    cells = pd.read_csv(tmp_path / "table.csv").set_index(["table", "row", "column"]).sort_index()
    mean = cells.loc["Estimators", "ekf", "Mean RMSE"]
    expected = 100 * socsweep.open_results(stored).rmse.sel(estimator="ekf").mean().item()
    assert float(mean.value) == pytest.approx(expected, abs=0.05)
    assert mean.low <= float(mean.value) <= mean.high
    assert {"'=1+1", *NAMES[1:]} <= set(cells.loc["Scenario"].index.get_level_values("row"))
    verdicts = cells.loc["Curve shift", "10"].verdict
    assert (verdicts["ekf"], verdicts["coulomb"]) == ("met", "not met")


def test_markdown_keeps_its_columns(stored, cli, tmp_path):
    import markdown

    cli("report", stored, "--out", "table.md")
    page = markdown.markdown((tmp_path / "table.md").read_text("utf-8"), extensions=["tables"])
    assert "<td>a_b|c" in page
    assert page.count("<table>") == page.count("<h2>") > 3


def test_latex_escapes_names_and_compiles(stored, cli, tmp_path):
    cli("report", stored, "--out", "table.tex")
    assert r"a\_b\textbar{}c \& 50\% \{x\} \#1 &" in (tmp_path / "table.tex").read_text("utf-8")
    if not shutil.which("pdflatex"):
        pytest.skip("there is no pdflatex")
    paper = r"\documentclass{article}\begin{document}\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize("name", ["table.xlsx", "table"])
def test_an_unknown_ending_is_refused(stored, cli, tmp_path, name):
    cli("report", stored, "--out", name, error="must end in .html or")
    assert not list(tmp_path.iterdir())
