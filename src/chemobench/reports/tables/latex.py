"""Write any text for pdfLaTeX, and say what the characters need that it lacks."""

import unicodedata

from chemobench.reports.formatting import one_line

_RESERVED = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these would be read as arguments of the last line break
    "]": "{]}",
    "*": "{*}",
}
# Each symbol with its command. None needs a package.
_SYMBOLS = """
×times ≤le ≥ge ⩽le ⩾ge ≠ne ≈approx ≃simeq ≅cong ≡equiv ∼sim ∝propto ≪ll ≫gg ∓mp ⋅cdot ∙bullet ∘circ ∗ast ⋆star ⊗otimes
⊕oplus ∞infty ∂partial ∇nabla ∆Delta √surd ∑sum ∏prod ∫int ∈in ∉notin ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∪cup ∩cap
∅emptyset ∀forall ∃exists ∧wedge ∨vee ⊥perp ∥parallel ∣mid ⟨langle ⟩rangle →to ↔leftrightarrow ⇒Rightarrow ⇐Leftarrow
⇔Leftrightarrow ↦mapsto ⇌rightleftharpoons ⋯cdots ℓell ℏhbar ϵepsilon ϕphi ϑvartheta ϖvarpi ϱvarrho ςvarsigma µmu
λlambda ΛLambda
"""  # noqa: RUF001
_MATH = {
    **{word[0]: "\\" + word[1:] for word in _SYMBOLS.split()},
    **{letter: "\\" + unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστυφχψω"},
    **{letter: "\\" + unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΞΠΣΥΦΨΩ"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", (rf"\mathrm{{{twin}}}" for twin in "ABEZHIKMNOPTXo"), strict=True)),  # noqa: RUF001
    "\N{MINUS SIGN}": "-",
    "\N{DIVISION SLASH}": "/",
    "\N{PRIME}": "{}'",
}
_SCRIPTS = {"<super>": "^", "<sub>": "_"}

# What pdfLaTeX reads with no package, and what it reads with the font encoding T1.
_NEEDS_T1 = set("«»ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ‚„‹›")  # noqa: RUF001
_BUILT_IN = {*map(chr, range(0x180)), *"ȘșȚț‐‑‒–—―‖‘’“”†‡•…‰⁄€№™←↑↓"} - _NEEDS_T1 - set("ĦħĸĿŀŉŦŧſ")  # noqa: RUF001


def for_latex(text: str) -> str:
    """Return LaTeX for one line of text. A character that has no command is kept, and `requirements` tells of it."""
    return "".join(map(_character, unicodedata.normalize("NFC", one_line(text))))


def requirements(source: str, packages: str) -> str:
    """Return the comment that says how to compile some LaTeX."""
    needs, rare = rf"% Needs \usepackage{{{packages}}}", sorted(set(source) - _BUILT_IN)
    if not rare:
        return needs
    if _NEEDS_T1.issuperset(rare):
        return rf"{needs} and \usepackage[T1]{{fontenc}}"
    return (
        f"{needs}, and lualatex or xelatex in place of pdflatex,\n"
        rf"% with \usepackage{{fontspec}} and \setmainfont{{...}} for a font that has {' '.join(rare[:20])}"
    )


def _character(character: str) -> str:
    if character in _RESERVED:
        return _RESERVED[character]
    if character in _MATH:
        return rf"\ensuremath{{{_MATH[character]}}}"
    if unicodedata.category(character) == "Cf":  # invisible, such as a space of no width
        return ""
    plain = unicodedata.normalize("NFKC", character)
    script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    if script and character not in "ªº™" and (plain in _MATH or plain.isascii()):
        return rf"\ensuremath{{{script}{{{_MATH.get(plain, plain)}}}}}"
    return character if character in _BUILT_IN or plain == character else for_latex(plain)
