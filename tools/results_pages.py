"""Write the manual's tables of results from the published runs in docs/results/runs.

In a page, `<!-- results: NAME -->` and `<!-- end -->` enclose the output of the block NAME in that
page's template, in tools/results_templates.
"""

import csv
import json
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path

import jinja2

from physioprior.evaluation.statistics.significance import ALPHA

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "docs/results/runs"
BLOCK = re.compile(r"(<!-- results: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)

_LINE_WIDTH = 120

Row = Mapping[str, str]


def _read_rows(path: Path) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _only_row(path: Path, **values: str) -> Row:
    rows = [row for row in _read_rows(path) if values.items() <= row.items()]
    if len(rows) != 1:
        raise LookupError(f"{path} has {len(rows)} rows with {values}.")
    return rows[0]


def _percent(fraction: str, sign: str = "") -> str:
    return f"{100 * float(fraction):{sign}z.1f}".replace("-", "−")


class Run:
    """A published run. `where` selects its rows, by `table` or `protocol` for example."""

    def __init__(self, name: str, **where: str) -> None:
        self.name, self._where = name, {"condition": "clean", **where}
        self._record = json.loads((RUNS / name / "run.json").read_text(encoding="utf-8"))

    def row(self, model: str, **where: str) -> Row:
        return _only_row(RUNS / self.name / "summary.csv", model=model, **self._where | where)

    def ranked(self, metric: str = "accuracy") -> list[str]:
        rows = _read_rows(RUNS / self.name / "summary.csv")
        rows = [row for row in rows if self._where.items() <= row.items()]
        return [row["model"] for row in sorted(rows, key=lambda row: -float(row[metric]))]

    @property
    def class_columns(self) -> list[str]:
        """The columns that hold each class's F1."""
        first_row = _read_rows(RUNS / self.name / "summary.csv")[0]
        return [column for column in first_row if column.startswith("f1_")]

    def label(self, model: str) -> str:
        return f"`{model}`" + " †" * (self.row(model)["uses_target"] == "1")

    def mean(self, model: str, metric: str = "accuracy", **where: str) -> str:
        return _percent(self.row(model, **where)[metric])

    def score(self, model: str, metric: str = "accuracy", **where: str) -> str:
        """The mean, with its 95% interval."""
        mean, low, high = (self.mean(model, metric + end, **where) for end in ("", "_low", "_high"))
        return f"{mean} ({low} to {high})"

    def gain(self, model: str, reference: str, **where: str) -> str:
        """In points, with its interval. It is bold if the test and the interval both exclude 0."""
        if model == reference:
            return ""
        path = RUNS / self.name / "gains.csv"
        row = _only_row(path, model=model, reference=reference, **self._where | where)
        mean, low, high = (row[f"difference{end}"] for end in ("", "_low", "_high"))
        stars = "**" * (float(row["p"] or 1) < ALPHA and float(low) * float(high) > 0)
        return (
            f"{stars}{_percent(mean, '+')}{stars} ({_percent(low, '+')} to {_percent(high, '+')})"
        )

    def grid(self, title: str) -> list[Row]:
        """The rows of a section of the run's report, by their column titles."""
        header, *rows = self._record["grids"][title]
        return [dict(zip(header, row, strict=True)) for row in rows]

    @property
    def command_lines(self) -> list[str]:
        record, hardware = self._record, self._record["hardware"]
        minutes = max(round(record["core_minutes"]), 1)
        comment = (
            f"# {self.name}: commit {record['commit']}; about {minutes} min of fits on one core; "
            f"{hardware['processor']}"
        )
        words = re.split(" (?=--)", record["command"])  # an option stays with its value
        lines = [words[0]]
        for option in words[1:]:
            fits = len(lines[-1]) + len(option) + 3 <= _LINE_WIDTH
            lines[-1:] = [f"{lines[-1]} {option}"] if fits else [f"{lines[-1]} \\", f"  {option}"]
        return [comment, *lines]


def commands(*runs: Run) -> str:
    return "\n".join(["```sh", *(line for run in runs for line in run.command_lines), "```"])


def claim(paper: str, table: str, model: str, metric: str = "accuracy", **where: str) -> str:
    """A figure that the paper has published, in percent."""
    (path,) = ROOT.glob(f"packages/{paper}/src/*/study/claims.csv")
    return _percent(_only_row(path, table=table, model=model, **where)[metric])


def _paragraph(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), _LINE_WIDTH, break_on_hyphens=False)


def render_page(page: Path) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("results_templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["paragraph"] = _paragraph
    template = environment.get_template(f"{page.name}.jinja")

    def render_block(match: re.Match[str]) -> str:
        context = template.new_context({"run": Run, "commands": commands, "claim": claim})
        text = "".join(template.blocks[match[2]](context)).strip()
        return f"{match[1]}\n{text}\n\n{match[3]}"

    return BLOCK.sub(render_block, page.read_text(encoding="utf-8"))


def main() -> None:
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        if BLOCK.search(page.read_text(encoding="utf-8")):
            page.write_text(render_page(page), encoding="utf-8", newline="")


if __name__ == "__main__":
    main()
