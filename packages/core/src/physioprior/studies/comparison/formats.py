"""Writing a table as Markdown or LaTeX. A model's name stays text in both."""

import re

from physioprior._utils.escaping import printable
from physioprior.studies.comparison.table import TextTable

# An underscore inside a word needs no escape, and < none before a space.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]|&$~]|<(?! )|(?<![^\W_])_|_(?![^\W_])")
_LATEX_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these two would be an argument of \\
    "*": "{*}",
    "–": "--",
    "†": r"$^\dagger$",
    "‡": r"$^\ddagger$",
}
_MINUS = re.compile(r"(?<![^ (])-(?=\d)")


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text))


def as_markdown(table: TextTable) -> str:
    rows = [table.header, *(row for block in table.blocks for row in block)]
    grid = [[_markdown_text(text) for text in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*grid, strict=True)]
    is_text = [index < table.n_text_columns for index in range(len(widths))]
    columns = list(zip(widths, is_text, strict=True))
    grid.insert(1, ["-" * width if left else "-" * (width - 1) + ":" for width, left in columns])
    lines = (
        " | ".join(
            text.ljust(width) if left else text.rjust(width)
            for text, (width, left) in zip(row, columns, strict=True)
        )
        for row in grid
    )
    notes = "\n".join(map(_markdown_text, table.notes))
    return "".join(f"| {line} |\n" for line in lines) + f"\n{notes}\n"


def _latex_text(text: str) -> str:
    return printable(text).translate(str.maketrans(_LATEX_ESCAPES))


def as_latex(table: TextTable) -> str:
    """A `table` environment that needs no package."""

    def line(row: list[str]) -> str:
        names, numbers = row[: table.n_text_columns], row[table.n_text_columns :]
        texts = [*map(_latex_text, names), *(_MINUS.sub("$-$", _latex_text(n)) for n in numbers)]
        return f"    {' & '.join(texts)} \\\\"

    alignment = "l" * table.n_text_columns + "r" * (len(table.header) - table.n_text_columns)
    lines = [r"\begin{table}[htbp]", r"  \centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    lines += [rf"  \caption{{{_latex_text(' '.join(table.notes))}}}", r"  \medskip"]
    lines += [rf"  \begin{{tabular}}{{{alignment}}}", r"    \hline"]
    for block in [[table.header], *table.blocks]:
        lines += [*map(line, block), r"    \hline"]
    return "\n".join([*lines, r"  \end{tabular}", r"\end{table}", ""])
