"""``compare``: one table from result folders, for a manuscript."""

from physioprior._utils.console import log_notes, show_block, show_csv
from physioprior._utils.errors import check_choice
from physioprior._utils.escaping import as_csv
from physioprior.cli.arguments import CompareArgs
from physioprior.studies.comparison.formats import as_latex, as_markdown
from physioprior.studies.comparison.table import Comparison


def compare(args: CompareArgs) -> None:
    writers = {"markdown": as_markdown, "latex": as_latex}
    check_choice("format", args.format, [*writers, "csv"])
    comparison = Comparison.from_folders(args.folders, args.table, args.metric, args.against)
    log_notes(comparison.refusals)
    if args.format == "csv":
        log_notes(comparison.caveats())
        show_csv(as_csv(comparison.csv_rows()))
    else:
        show_block(writers[args.format](comparison.text_table()), "utf-8")
