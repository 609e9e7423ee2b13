"""Keep an experiment's saved views and its description up to date."""

from voltsweep.engine.tracking.description import describe
from voltsweep.engine.tracking.destination import NOTE_TAG, Destination
from voltsweep.engine.tracking.roster import Roster
from voltsweep.engine.tracking.view import view_path, views_of


def update_front_page(destination: Destination, roster: Roster, report_run: str | None) -> None:
    experiment, earlier, views = destination.experiment_id, destination.experiment_tags(), views_of(roster)
    links = {"The report": f"#/experiments/{experiment}/runs/{report_run}/artifacts/report.html"} if report_run else {}
    links |= {view.title: view_path(experiment, view.key, view.as_charts) for view in views}
    tags = dict(view.tag for view in views) | {NOTE_TAG: describe(roster, links, earlier.get(NOTE_TAG, ""))}
    for name, value in tags.items():
        if earlier.get(name) != value:
            destination.set_experiment_tag(name, value)
