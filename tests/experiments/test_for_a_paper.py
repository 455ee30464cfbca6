"""Charts fit one column of a paper, and the summary is a table for LaTeX in which labels stay text."""

import re
import shutil
import subprocess

import pytest

from mpd2d_env import InputError
from mpd2d_experiments import evaluate
from mpd2d_experiments.report import column, latex
from mpd2d_experiments.report.style import add_legend, panels

LABEL = r"[a_1] & 50% \input{x} $#~^ --é α 中"


def test_a_label_is_escaped():
    assert latex.escaped(LABEL) == (
        r"{[}a\_1{]} \& 50\% \textbackslash{}input\{x\} \$\#\textasciitilde{}\textasciicircum{} -{}-\'{e} "
        r"$\alpha$ (U+4E2D)"
    )
    assert latex.escaped("a\nb") == "a b"


def test_a_narrow_chart_keeps_its_labels_inside_and_tells_areas_apart_without_colour():
    figure, axes = panels(1, 3, (11, 3), sharey=True)
    axes[0].set_ylabel("A long label that all three panels share")
    axes[0].plot([0, 1], label="$a very long label of an agent that somebody has trained")
    bars = [axes[1].bar(0, 1, bottom=at, color=colour)[0] for at, colour in enumerate(("red", "green"))]
    add_legend(figure, axes)
    column.narrow(figure).draw_without_rendering()
    box = figure.get_tightbbox()
    assert 0 <= box.x0 < box.x1 <= column.WIDTH_IN
    assert axes[2].get_ylabel() == axes[0].get_ylabel() != ""
    assert axes[0].get_position().y0 > axes[1].get_position().y1
    assert bars[0].get_hatch() != bars[1].get_hatch()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    options = {"episodes": 2, "parameters": {"n_steps": 2}, "optimum_every": 0, "jobs": 0}
    out = tmp_path_factory.mktemp("paper") / "out"
    with pytest.warns(UserWarning, match="Glyph"):
        return evaluate(
            {LABEL: "random", "b": ["local", "local:price=0"]},
            "MPD2D-Spectrum-v0",
            **options,
            out=out,
            charts=["pdf", "svg"],
            latex=True,
        ).folder


@pytest.mark.slow
def test_every_chart_is_saved_at_the_width_of_a_column(folder):
    names = {path.stem for path in folder.glob("*.png")}
    assert names == {path.stem for path in folder.glob("*.svg")} >= {"ranking", "links"}
    for name in names:
        assert re.search(rb"/MediaBox \[ 0 0 252 ", (folder / f"{name}.pdf").read_bytes())
    rows = (folder / "summary.tex").read_text("ascii").partition("\\midrule\n")[2].splitlines()
    assert [row.partition(" (")[0][:7] for row in rows[:2]] == ["b", "{[}a\\_1"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_the_table_and_a_chart(folder):
    body = r"\input{summary}\includegraphics{ranking.pdf}"
    (folder / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}{body}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "a.tex"], cwd=folder, check=True)


def test_a_wrong_wish_is_refused_before_anything_is_played():
    with pytest.raises(InputError, match="unknown format of charts 'eps'"):
        evaluate("demm", charts="eps")
    with pytest.raises(InputError, match="latex: it is saved in a folder"):
        evaluate("demm", optimum_every=0, latex=True)
