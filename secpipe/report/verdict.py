"""What `secpipe.check` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape

import numpy as np
import xarray as xr

from secpipe.report.agreement import Agreement, Outcome, judged, percent, total
from secpipe.sampling.comparison import RISK
from secpipe.support.errors import unknown


@dataclass(frozen=True, repr=False, eq=False)
class Verdict:
    """It is true only if the formulas agree. `verdict["NAME"]` is the verdict on one output."""

    result: xr.Dataset
    """The formulas and their simulation."""
    _within: float
    _rows: Sequence[Agreement]
    _is_of_one: bool = False

    @property
    def _whole(self) -> Agreement:
        return total(self._rows) if self._is_of_one else judged(self._rows)

    @property
    def outcome(self) -> Outcome:
        return self._whole.outcome

    @property
    def error(self) -> float:
        """The greatest error, as a share of the true value, that the draws leave possible."""
        return self._whole.error

    @property
    def worst(self) -> dict[str, object]:
        """The parameters of the point where the formula is farthest off. For an asymptote, the closest."""
        point = self._whole.worst or total(self._rows).worst
        return dict(point.parameters) if point else {}

    def __bool__(self) -> bool:
        return self.outcome == "agrees"

    def __getitem__(self, name: str) -> "Verdict":
        if not (rows := [row for row in self._rows if row.meaning.name == name]):
            raise KeyError(unknown("formula", name, self._by_name))
        return replace(self, _rows=rows, _is_of_one=True)

    @property
    def _by_name(self) -> dict[str, Agreement]:
        names = dict.fromkeys(row.meaning.name for row in self._rows)
        return {name: total(row for row in self._rows if row.meaning.name == name) for name in names}

    def _summary(self) -> str:
        whole, within = self._whole, percent(self._within, False)
        confidence = f"with {1 - RISK:.0%} confidence"
        if not total(self._rows).compared:
            return "Unresolved: no point is feasible, so nothing was compared."
        if not (whole.compared and whole.meaning.is_judged):
            return "Unresolved: no formula here claims anything that the draws could refute."
        values = f"{whole.compared:,} value{'s' if whole.compared > 1 else ''}"
        if self.outcome == "disagrees":
            return f"Disagrees: the simulation refutes {whole.refuted:,} of {values}, {confidence}."
        if self.outcome == "unresolved":
            count = len(whole.errors)
            return f"Unresolved: the simulation confirms {count:,} of {values} to {within}, and refutes none."
        is_exact = not (np.isnan(whole.error) or whole.meaning.relation)
        error = f" to within {percent(whole.error)}" if is_exact else ""
        return f"Agrees: the simulation confirms {whole.compared:,} of {values}{error}, {confidence}."

    def _lines(self) -> list[tuple[str, str, str]]:
        lines: list[tuple[str, str, str]] = []
        for row in self._by_name.values():
            words = [row.finding]
            if row.outcome == "unresolved" and row.meaning.is_judged:
                counts = {"has no value": row.undefined, "is not settled": row.too_rare}
                words = [
                    f"It {what} at {count:,} of {row.compared:,} points."
                    for what, count in counts.items()
                    if count
                ]
                words += [f"{row.worst}." if row.worst else "", row.remedy]
            lines.append(
                (row.title, row.outcome if row.meaning.is_judged else "reported", " ".join(words).strip())
            )
        return lines

    def __repr__(self) -> str:
        return "\n".join(
            [self._summary(), *(f"  {title}: {word}. {text}".rstrip() for title, word, text in self._lines())]
        )

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        head = "".join(f"<th {left}>{word}</th>" for word in ("Formula", "Verdict", "Finding"))
        rows = ("".join(f"<td {left}>{escape(cell)}</td>" for cell in line) for line in self._lines())
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<p>{escape(self._summary())}</p><table><tr>{head}</tr>{body}</table>"
