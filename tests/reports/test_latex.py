"""A table compiles with pdfLaTeX, or its first line says what it needs."""

# ruff: noqa: RUF001

import pytest

from chemobench.reports.tables.latex import for_latex
from chemobench.reports.tables.table import ONE_PAGE, Table


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ϵ ≠ 0", r"\ensuremath{\epsilon} \ensuremath{\ne} 0"),
        ("h⁻¹", r"h\ensuremath{^{-}}\ensuremath{^{1}}"),
        ("Kₛ", r"K\ensuremath{_{s}}"),
        ("𝜇", r"\ensuremath{\mu}"),
        ("5\N{THIN SPACE}％\N{ZERO WIDTH SPACE}", r"5 \%"),
        ("Mu\N{COMBINING DIAERESIS}ller, 25 ℃", "Müller, 25 °C"),
    ],
)
def test_symbols_become_what_pdflatex_reads(text, expected):
    assert for_latex(text) == expected
    assert Table("t", text, [text], [[text]]).latex().startswith("% Needs \\usepackage{booktabs}\n\\begin")


@pytest.mark.parametrize("length", [1, ONE_PAGE + 1])
@pytest.mark.parametrize(
    ("text", "need"), [("Wałęsa", r"\usepackage[T1]{fontenc}"), ("Хлорелла", "lualatex"), ("小球藻", "lualatex")]
)
def test_other_letters_are_kept_and_what_they_need_is_named(text, need, length):
    first_line, rest = Table("t", "Strains", ["name"], [[text]] * length).latex().split("\n", 1)
    assert need in first_line and text in rest
