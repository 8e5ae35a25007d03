"""A study's results, as a CSV table and as summaries."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from airtruth.arrays import Array
from airtruth.files.table_writer import csv_line

from .study import ERRORS, RESIDUAL, TITLES, Study

# Runs count as like a real calibration if their residual is within this factor of its.
ALIKE = 1.2

Table = tuple[list[str], list[list[str]]]


@dataclass(frozen=True)
class Results:
    study: Study
    values: Array  # (runs, columns), NaN where a solver had no answer

    def column(self, *words: str) -> Array:
        return self.values[:, self.study.columns.index("_".join(words))]

    def answered(self, solver: str) -> Array:
        return np.asarray(np.isfinite(self.column(solver, ERRORS[0])))

    def ratios(self, peer: str, method: str, error: str) -> Array:
        """The peer's error over ours in each run; NaN where either has none to speak of."""
        ours = self.column(method, error)
        return np.asarray(self.column(peer, error) / np.where(ours > 1e-3, ours, np.nan))

    def alike(self, residual_px2: float) -> "Results":
        """The runs whose first method left about this residual."""
        share = self.column(self.study.method[0], RESIDUAL) / residual_px2
        return Results(self.study, self.values[(share > 1 / ALIKE) & (share < ALIKE)])

    def csv_lines(self) -> Iterator[str]:
        yield csv_line(["run", *self.study.columns])
        for run, row in enumerate(self.values):
            yield csv_line([str(run), *("" if x != x else f"{x:.6g}" for x in row.tolist())])

    def accuracy_table(self) -> Table:
        header = ["Mean, arcsec", "Tilt", "Yaw", "Aligned tilt", "Aligned yaw", "Residual, px^2"]
        rows = [
            [
                TITLES[solver],
                *(mean_text(self.column(solver, error)) for error in ERRORS),
                mean_text(self.column(solver, RESIDUAL)) if solver in self.study.method else "",
                str(self.answered(solver).sum()),
            ]
            for solver in self.study.solvers
        ]
        return [*header, "Runs"], rows

    def ratio_table(self) -> Table:
        rows = []
        for method in self.study.method:
            for peer in self.study.peers:
                ratios = np.array([self.ratios(peer, method, error) for error in ERRORS[:2]])
                ratios = ratios[:, np.isfinite(ratios).all(axis=0)]
                if ratios.size:
                    shares = (f"{100 * np.mean(axis > 1):.1f} %" for axis in ratios)
                    name = f"{TITLES[peer]} / {TITLES[method].lower()}"
                    rows.append([name, *map(mean_text, ratios), *shares])
        return ["Mean ratio of errors", "Tilt", "Yaw", "Tilt over 1", "Yaw over 1"], rows

    def tables(self) -> list[Table]:
        both = (self.accuracy_table(), self.ratio_table())
        return [table for table in both if table[1] and len(self.values)]

    def notes(self) -> Iterator[str]:
        for solver in self.study.solvers:
            missing = int(np.sum(~self.answered(solver)))
            if solver == "ippe" and missing == len(self.values):
                yield "IPPE has no figures: it needs all the LEDs in one plane."
            elif missing:
                yield (
                    f"{TITLES[solver]}: no answer in {missing} of {len(self.values)} runs, which "
                    "are left out of its means."
                )


def mean_text(values: Array) -> str:
    known = values[np.isfinite(values)]
    if not len(known):
        return "-"
    mean = known.mean()
    return f"{mean:.0f}" if mean >= 100 else f"{mean:.1f}" if mean >= 3 else f"{mean:.2f}"
