"""The central solver's results in the shape of a state, to print beside what the hosts reach."""

import sys
from collections.abc import Mapping
from typing import Any

from rich.console import Group

from overlayd.cli import report
from overlayd.host.state import State, state_of
from overlayd.model.scenario import Scenario
from overlayd.model.timeline import Situation
from overlayd.plan.measures import efficiency
from overlayd.plan.solver import Solution, SolverError, solve


def solution_state(solution: Solution) -> State:
    flows = {
        name: {"rate": rate, "relay_price": solution.relay_prices[name]}
        for name, rate in solution.rates.items()
    }
    links = {
        name: {"price": solution.link_prices[name], "load": solution.loads[name], "capacity": capacity}
        for name, capacity in solution.capacities.items()
    }
    return state_of(flows, links, solution.utility)


def rates_in(state: Mapping[str, Any]) -> dict[str, float]:
    return {name: flow["rate"] for name, flow in state["flows"].items()}


def print_beside_optimum(scenario: Scenario, situation: Situation, state: State) -> None:
    output, columns = report.console(), {"Rate": state} | report.delivered_column(state)
    try:
        optimum = solve(scenario, situation)
    except SolverError as error:
        print(f"There is no optimum to compare with: {error}", file=sys.stderr)
        output.print(report.flow_table(scenario, columns), _link_tables(state))
        return
    output.print(report.flow_table(scenario, columns | {"Optimum": solution_state(optimum)}))
    output.print(_link_tables(state))
    output.print(f"\nEfficiency: {efficiency(scenario, rates_in(state), optimum.rates):.2%}")
    if any("kernel" in link for link in state["links"].values()):
        delivered = {name: flow["delivered"] for name, flow in state["flows"].items()}
        output.print(
            f"Efficiency of what was delivered: {efficiency(scenario, delivered, optimum.rates):.2%}"
        )


def _link_tables(state: State) -> Group:
    # Daemons that find their own links put no price on the scenario's.
    priced = report.discovered_link_table if "discovered_links" in state else report.full_link_table
    return Group(priced(state), report.kernel_link_table(state))
