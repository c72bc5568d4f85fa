"""What the demo shows while its daemons negotiate."""

from pathlib import Path

from rich.console import Group
from rich.live import Live

from overlayd.cli import report
from overlayd.cli.calls.testbed_runner import run_testbed
from overlayd.cli.views.optimum import rates_in, solution_state
from overlayd.config.host.controller import ControlSettings
from overlayd.config.loader import load_scenario
from overlayd.config.quantities import MEGABIT
from overlayd.overlay_state import State
from overlayd.solver.quality import efficiency
from overlayd.solver.solver import solve, unicast_baseline
from overlayd.testbed.processes import Testbed

EXAMPLE = Path(__file__).with_name("five-flows.yaml")
SETTLED = 0.99
# The adaptive controller is done in a blink, so the first moments are sampled closely.
FIRST_INTERVAL = 0.01
LAST_INTERVAL = 0.5


class DemoView:
    def __init__(self, length: float) -> None:
        self.scenario = load_scenario(EXAMPLE)
        self._length = length
        self._optimum = solve(self.scenario)
        self._references = {
            "Optimum": solution_state(self.scenario, self._optimum),
            "Unicast baseline": solution_state(self.scenario, unicast_baseline(self.scenario)),
        }
        self._console = report.console()

    def efficiency(self, state: State) -> float:
        return efficiency(self.scenario, rates_in(state), self._optimum.rates)

    async def watch(self, testbed: Testbed) -> None:
        state = await testbed.state()
        for name, files in testbed.hosts.items():
            self._console.print(
                f"  {name}  pid {testbed.processes[name].pid}  metrics at {files.http}/metrics"
            )
        self._console.print(f"\nRunning for {self._length:g} s; Ctrl-C stops sooner. Rates in Mbit/s:\n")
        self._console.print(
            f"{'time':>8}" + "".join(f"{name:>8}" for name in self.scenario.flows) + "  utility"
        )
        shown = ""
        with Live(self._summary(state), console=self._console, auto_refresh=False) as live:
            while True:
                if (line := self._line(state)) != shown:
                    shown = line
                    self._console.print(f"{testbed.time:7.2f}s{line}")
                live.update(self._summary(state), refresh=True)
                if testbed.time >= self._length:
                    return
                await testbed.run_until(testbed.time + min(FIRST_INTERVAL + testbed.time / 5, LAST_INTERVAL))
                state = await testbed.state()

    def _line(self, state: State) -> str:
        rates = rates_in(state)
        figures = "".join(f"{rates.get(name, 0) / MEGABIT:8.2f}" for name in self.scenario.flows)
        return f"{figures}{report.format_utility(state['utility']):>9}"

    def _summary(self, state: State) -> Group:
        return Group(
            "",
            report.flow_table(
                self.scenario, {"Negotiated": state} | report.delivered_column(state) | self._references
            ),
            report.full_link_table(state),
            f"\nEfficiency: {self.efficiency(state):.2%}\n",
        )


def show_demo(control: ControlSettings, transport: str, length: float) -> bool:
    """Says whether the rates settled."""
    view = DemoView(length)
    print(f"Starting {len(view.scenario.host_names)} daemons on this machine...", flush=True)
    state, _ = run_testbed(view.scenario, control, transport, None, view.watch, carries_data=True)
    return view.efficiency(state) >= SETTLED
