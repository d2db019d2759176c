"""A table in LaTeX, with the rules of the package booktabs."""

import re
import unicodedata

import xarray as xr
from pylatexenc.latexencode import unicode_to_latex

from secpipe.report.figures.labels import symbol_of, typesets
from secpipe.report.tables.cells import Cell, Cells, Notation
from secpipe.report.tables.layout import Layout
from secpipe.results import formatting
from secpipe.study.schema import Table
from secpipe.support.errors import InputError

# What pylatexenc leaves alone or spells as another sign, and TeX's default fonts would misprint.
_SIGNS = {"|": r"\textbar{}", '"': r"\texttt{\char34}", "`": r"\textasciigrave{}"}
_LIGATURE = re.compile(r"(?<=([-,']))(?=\1)")
_FORMULA = re.compile(r"((?<!\\)\$.+?(?<!\\)\$)", re.DOTALL)


def escaped(text: str) -> str:
    """`text` as LaTeX that prints it, and does nothing else."""
    words = "".join(" " if unicodedata.category(sign) == "Cc" else sign for sign in text).split()
    pieces = re.split(r'([|"`])', _LIGATURE.sub("\0", " ".join(words)))
    return "".join(
        _SIGNS.get(piece)
        or "{}".join(unicode_to_latex(part, unknown_char_warning=False) for part in piece.split("\0"))
        for piece in pieces
    )


class _Latex(Notation):
    dash = "--"

    def text(self, text: str) -> str:
        return escaped(text)

    def own(self, text: str, is_math: bool) -> str:
        pieces = _FORMULA.split(text) if is_math else [text]
        spelt = []
        for number, piece in enumerate(pieces):
            plain = escaped(piece.replace(r"\$", "$") if is_math else piece)
            before, after = (" " * end.isspace() for end in (piece[:1], piece[-1:]))
            spelt.append(" ".join(piece.split()) if number % 2 else before + plain + after)
        return "".join(spelt).strip()

    def number(self, mantissa: str, exponent: int | None = None) -> str:
        mantissa = mantissa.replace("inf", r"\infty")
        return f"${mantissa}$" if exponent is None else rf"${mantissa} \times 10^{{{exponent}}}$"

    def name(self, quantity: xr.DataArray) -> str:
        if not ((symbol := symbol_of(quantity)) and _is_sound(symbol)):
            return super().name(quantity)
        # A variable shares its symbol with its simulation and its bounds.
        remark = re.search(r" \((simulated|optimised|\w+ bound)\)$", formatting.name_of(quantity))
        return f"{symbol}, {remark[1]}" if remark else symbol


def _is_sound(formula: str) -> bool:
    """Whether it is safe in a table. Matplotlib's parser allows only maths, but also a bare %, & or #."""
    return typesets(formula) and not re.search(r"(?<!\\)[%&#]", formula)


def check_formulas(spec: Table) -> None:
    texts = {"caption": spec.caption} | {f"headings.{name}": text for name, text in spec.headings.items()}
    for key, text in texts.items():
        formulas = _FORMULA.findall(" ".join(text.split())) if spec.math else []
        if not all(map(_is_sound, formulas)):
            raise InputError("this cannot be typeset. Mend the formula, or remove `math: true`.", key)


def _row(cells: list[str]) -> str:
    # After the \\ of the row above, a bracket or a star would be read as its argument.
    row = " & ".join(cells).strip()
    return "{}" * row.startswith(("[", "*")) + row + r" \\"


def _spanning(cells: list[Cell]) -> list[str]:
    texts, rules, start = [], [], 1
    for text, span in cells:
        texts.append(rf"\multicolumn{{{span}}}{{c}}{{{text}}}" if text else "")
        rules += [rf"\cmidrule(lr){{{start}-{start + span - 1}}}"] * bool(text)
        start += span
    return [_row(texts), " ".join(rules)]


def as_latex(layout: Layout, name: str = "") -> str:
    """A tabular; with a caption, inside a float that `name` labels."""
    notation = _Latex()
    cells, columns = Cells(layout, notation), [*layout.labels, *layout.body]
    *above, headings = cells.head()
    alignment = "".join("l" if column.values.dtype.kind in "UO" else "r" for column in columns)
    lines = [
        r"\toprule",
        *(line for row in above for line in _spanning(row)),
        _row([cell.text for cell in headings]),
        r"\midrule",
        *(_row(list(row)) for row in cells.rows()),
        r"\bottomrule",
        *(_row([rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {note}}}"]) for note in cells.notes()),
    ]
    lines = [rf"\begin{{tabular}}{{{alignment}}}", *(f"  {line}" for line in lines), r"\end{tabular}"]
    if caption := notation.own(layout.spec.caption, layout.spec.math):
        label = re.sub(r"[^\w.+-]", "-", name, flags=re.ASCII)
        inside = [r"\centering", rf"\caption{{{caption}}}", rf"\label{{tab:{label}}}", *lines]
        kind = "table*" if layout.spec.width == "page" else "table"
        lines = [rf"\begin{{{kind}}}", *(f"  {line}" for line in inside), rf"\end{{{kind}}}"]
    fixed = ", ".join(f"{key} = {formatting.span(values)}" for key, values in layout.fixed.items())
    remarks = [r"Needs \usepackage{booktabs}.", *filter(None, [" ".join(fixed.split())])]
    return "\n".join([*(f"% {remark}" for remark in remarks), *lines]) + "\n"
