"""``report.html``."""

from sqi_ml.assessment import Assessment
from sqi_ml.report.html import templates


def render(result: Assessment) -> str:
    """The report as one page that needs no network."""
    return (
        templates()
        .get_template("report.html")
        .render(
            title=result.recording.name or "Recording",
            summary=result.summary,
            windows=result.windows.itertuples(),
        )
    )
