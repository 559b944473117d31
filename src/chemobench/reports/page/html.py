"""report.html: one file that needs no network."""

import base64
from collections.abc import Sequence
from heapq import nlargest

from jinja2 import Environment, PackageLoader, StrictUndefined

from chemobench.reports.figures.case_figure import panels_of
from chemobench.reports.figures.charts import charts_of
from chemobench.reports.figures.style import line_widths, styles_of
from chemobench.reports.formatting import as_keys, count
from chemobench.reports.stored_results import StoredResults
from chemobench.reports.tables.bounds import bound_tally, bounds
from chemobench.reports.tables.standings import choices, comparison, remarks, seconds
from chemobench.reports.tables.table import Table
from chemobench.runner.rows import Row, grouped, sample_cases

from .svg_panels import SvgPanel

MAX_ROWS = 1_000  # of a table on the page; a browser takes a second to lay out a few thousand
MAX_REMARKS = 200
MAX_SAMPLES = 400  # of a drawn curve: about one for each pixel


class Section:
    """One run's part of a page."""

    def __init__(self, run: StoredResults) -> None:
        self.run = run
        methods = {label: each["name"] for family in run.families for label, each in family.methods.items()}
        self.styles = styles_of(methods)
        self.charts = charts_of(run.standings, run.families, self.styles)
        self.pictures: dict[str, bytes] = {}  # the PNG of each chart, which the caller draws or reads
        by_family = grouped(run.traced_cases, lambda case: run.standings.by_case[case][0].heading.family)
        self.illustrated = sample_cases(by_family.values())  # the cases whose paths are drawn

    def bounds(self) -> Table:
        """Tabulate the proofs. Of too many, those with a message come first."""
        proofs = self.run.proofs
        listed = set(sorted(proofs, key=lambda case: not proofs[case].message)[:MAX_ROWS])
        return bounds({case: proof for case, proof in proofs.items() if case in listed})

    def svg_panels(self, case: str) -> list[SvgPanel]:
        return [SvgPanel(panel) for panel in panels_of(self.run.traces(case), MAX_SAMPLES)]


def listed_rows(rows: Sequence[Row]) -> Sequence[Row]:
    """Return all rows, or of a large run the failed, the least accurate, the slowest and an even sample."""
    if len(rows) <= MAX_ROWS:
        return rows
    numbers, quarter = range(len(rows)), MAX_ROWS // 4
    chosen = {
        *[k for k in numbers if not rows[k].outcome.acceptable or rows[k].beyond_bound][:quarter],
        *nlargest(quarter, numbers, key=lambda k: rows[k].relative_gap or 0.0),
        *nlargest(quarter, numbers, key=lambda k: seconds(rows[k])),
        *numbers[:: 1 + len(rows) // quarter],
    }
    return [rows[k] for k in sorted(chosen)]


def render_page(title: str, sections: Sequence[Section]) -> str:
    jinja = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.filters |= {"as_keys": as_keys, "base64": base64.b64encode, "counted": count, "table": Table.from_exhibit}
    helpers = (bound_tally, choices, comparison, line_widths, listed_rows, remarks)
    jinja.globals |= {each.__name__: each for each in helpers}
    page = jinja.get_template("report.html")
    return page.render(title=title, sections=sections, max_rows=MAX_ROWS, max_remarks=MAX_REMARKS)
