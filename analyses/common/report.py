"""A study's findings as a page of Markdown."""

import pandas as pd

from analyses.common.study import Study


def interval(row: pd.Series, centre: str = "mean", digits: int = 1) -> str:
    return f"{row[centre]:.{digits}f} ({row['lower']:.{digits}f} to {row['upper']:.{digits}f})"


class Report:
    def __init__(self, study: Study, title: str) -> None:
        self._path = study.options.out / "report.md"
        self._parts = [f"# {title}", *([] if study.options.data else ["The data are simulated."])]

    def section(self, heading: str, *paragraphs: str) -> None:
        self._parts += [f"## {heading}", *paragraphs]

    @staticmethod
    def table(table: pd.DataFrame) -> str:
        rows = [[table.index.name, *table], ["---"] * (1 + table.shape[1])]
        rows += [[name, *(f"{value:.2f}" for value in row)] for name, row in table.iterrows()]
        return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)

    def write(self) -> None:
        self._path.write_text("\n\n".join(self._parts) + "\n", encoding="utf-8")
        print(f"\nWrote {self._path}")
