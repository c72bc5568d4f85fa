"""The solve command."""

import sys
from typing import Annotated

import typer

from overlayd.cli.options import AsJson, ScenarioFile, seconds
from overlayd.model.files import load_scenario
from overlayd.model.timeline import Situation


def solve(
    file: ScenarioFile,
    at: Annotated[str, typer.Option(metavar="TIME", help="Solve for this moment of the events.")] = "0s",
    as_json: AsJson = False,
) -> None:
    """Compute the optimum centrally, and the unicast baseline beside it."""
    moment = seconds("--at", at)
    scenario = load_scenario(file)
    situation = Situation(scenario)
    for event in scenario.events:
        if event.at <= moment:
            situation.apply(event)

    from overlayd.cli import report
    from overlayd.cli.reference import solution_state
    from overlayd.plan import solver

    try:
        with report.progress("Solving", 2) as show:
            optimum = solution_state(solver.solve(scenario, situation))
            show(1)
            baseline = solution_state(solver.unicast_baseline(scenario, situation))
    except solver.SolverError as error:
        sys.exit(f"{file}: {error}")
    if as_json:
        report.print_json(optimum | {"unicast": baseline})
    else:
        output = report.console()
        output.print(report.flow_table(scenario, {"Optimum": optimum, "Unicast baseline": baseline}))
        output.print(report.full_link_table(optimum))
