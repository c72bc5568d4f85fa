"""The solve command."""

import sys
from typing import Annotated

import typer

from overlayd.cli.options import AsJson, ScenarioFile, seconds
from overlayd.config.errors import InputError
from overlayd.config.loader import load_scenario
from overlayd.config.scenario.timeline import Situation


def solve(
    file: ScenarioFile,
    at: Annotated[str, typer.Option(metavar="TIME", help="Solve for this moment of the events.")] = "0s",
    seed: Annotated[
        int, typer.Option(min=0, help="For the search over topics. Equal seeds give equal results.")
    ] = 0,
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
    from overlayd.cli.views.optimum import NOT_PROVED, heading_of, solution_state, traffic_tables
    from overlayd.solver import solver

    try:
        with report.progress("Solving", 2) as show:
            solution = unicast = solver.solve(scenario, situation, seed)
            show(1)
            if any(flow.parent is not None for flow in scenario.flows.values()):
                unicast = solver.unicast_baseline(scenario, situation, seed)
    except solver.Infeasible as error:
        raise InputError(f"{file}: meshes: {error}") from None
    except solver.SolverError as error:
        sys.exit(f"{file}: {error}")
    optimum, baseline = solution_state(scenario, solution), solution_state(scenario, unicast)
    if as_json:
        report.print_json(optimum | {"unicast": baseline})
    else:
        output, best = report.console(), {heading_of(solution): optimum}
        output.print(traffic_tables(scenario, best, best | {"Unicast baseline": baseline}))
        if not solution.is_proved:
            output.print(f"\n{NOT_PROVED}")
