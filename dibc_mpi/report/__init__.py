"""report.html: one offline page. Python works out what to show, and the browser draws it."""

import base64
import hashlib
import json
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from dibc_mpi.report.catalogue import groups_table
from dibc_mpi.report.columns import plotted_columns
from dibc_mpi.report.contents import page_data
from dibc_mpi.report.gates import gates, losses
from dibc_mpi.report.points import limits_of
from dibc_mpi.report.study import findings, groupings, state_markers
from dibc_mpi.report.survey import Survey
from dibc_mpi.report.text import alike, interval, shortened
from dibc_mpi.results.labelled import RESULT_FILE
from dibc_mpi.results.result import Result
from dibc_mpi.version import __version__

if TYPE_CHECKING:
    from dibc_mpi.study.carried import Unanswered
    from dibc_mpi.study.comparison import Comparison

# They become one script, so each may use what the earlier ones define.
_SCRIPTS = (
    "data", "elements", "colours", "surfaces", "plot", "legend", "saving", "views", "scatter",
    "tree", "heatmap", "heatmap_figure", "naming", "rows", "explorer", "groups", "samples",
    "gates", "gate_planes", "findings", "histograms", "diagnostics", "start",
)  # fmt: skip
_LONGEST_SETTINGS = 100_000
_MOST_BYTES = 5_000_000
_ROOMS = (1.0, 0.5, 0.25, 0.1, 0.0)  # shares of their usual space, for the parts that can shrink


def report_page(
    result: Result,
    result_file: str = RESULT_FILE,
    comparison: "Comparison | None" = None,
    unanswered: "Unanswered | None" = None,
) -> str:
    """`result_file` is the result's name in the page's folder, for the commands shown."""
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    settings = json.dumps(result.config, indent=1, ensure_ascii=False)
    survey = Survey.of(result)
    limits = limits_of(survey.points.values, survey.cluster)
    data = page_data(result, survey, limits, result_file)
    data["groupings"] = groupings(result, survey.points, comparison) if survey.is_sampled else []
    render = partial(
        _PAGE.render,
        summary=result.summary,
        unanswered=unanswered,
        losses=losses(result),
        state=state_markers(result),
        files=[shortened(Path(name).name) for name, _ in result.files],
        transforms=sorted(set(result.model.columns.only_fitted().transform.names) - {"none"}),
        settings=shortened(settings, _LONGEST_SETTINGS),
        style=_asset("style.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    for room in _ROOMS:
        data |= plotted_columns(result, survey, limits, room) | gates(result, room)
        data["starGroups"] = groups_table(result.summary, room)
        data["comparison"] = comparison and findings(result, comparison, room)
        page = render(data=data)
        if len(page.encode(errors="backslashreplace")) < _MOST_BYTES:
            break
    return page


def _asset(name: str) -> str:
    return (files(__name__) / "assets" / name).read_text(encoding="utf-8")


def _compile_page() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {
        "separators": (",", ":"),
        "ensure_ascii": False,
        "allow_nan": False,
    }
    environment.filters.update(interval=interval, alike=alike)
    return environment.from_string(_asset("page.html"))


_PAGE = _compile_page()  # at import, which a master does while it waits for the workers
