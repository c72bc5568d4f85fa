"""The simulate command."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, TextIO

import typer

from overlayd.cli import options
from overlayd.cli.options import probability, seconds
from overlayd.config.atomic_write import explained_writing
from overlayd.config.errors import InputError

# Without --duration, a run goes on this long after its last event.
AFTERMATH = 10.0
MAX_PLOTTED_SAMPLES = 2000
_NETWORK = "Network"


def simulate(
    file: options.ScenarioFile,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="Virtual time.", show_default="10s past the last event")
    ] = None,
    latency: Annotated[
        str, typer.Option(metavar="TIME", help="One way, between any two hosts.", rich_help_panel=_NETWORK)
    ] = "10ms",
    jitter: Annotated[
        str, typer.Option(metavar="TIME", help="The most that a latency is off by.", rich_help_panel=_NETWORK)
    ] = "0ms",
    loss: Annotated[float, typer.Option(help="The share of datagrams lost.", rich_help_panel=_NETWORK)] = 0.0,
    duplication: Annotated[
        float, typer.Option(help="The share of datagrams that come twice.", rich_help_panel=_NETWORK)
    ] = 0.0,
    data: Annotated[
        bool,
        typer.Option(
            "--data", help="Fill every flow with data, on links with queues.", rich_help_panel=_NETWORK
        ),
    ] = False,
    discover: Annotated[
        bool,
        typer.Option(
            "--discover", help="As --data, but tell hosts no routes or capacities.", rich_help_panel=_NETWORK
        ),
    ] = False,
    seed: Annotated[int, typer.Option(help="Equal seeds give equal runs.")] = 0,
    trace: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write the rates every 50 ms, as JSON Lines.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Draw rates against the optimum: .png, .svg or .pdf.")
    ] = None,
    algorithm: options.AlgorithmOption = "adaptive",
    owner: options.OwnerOption = "sender",
    step: options.StepOption = None,
    interval: options.IntervalOption = None,
    window: options.WindowOption = None,
    estimator: options.EstimatorOption = None,
    as_json: options.AsJson = False,
) -> None:
    """Run every host's real protocol code in virtual time."""
    from overlayd.cli import report
    from overlayd.sim.network import Conditions
    from overlayd.sim.shaped import ShapedSimulation
    from overlayd.sim.simulation import SAMPLES_PER_SECOND, Simulation

    control = options.control_settings(
        algorithm=algorithm, owner=owner, step=step, interval=interval, window=window, estimator=estimator
    )
    conditions = Conditions(
        seconds("--latency", latency),
        seconds("--jitter", jitter),
        probability("--loss", loss),
        probability("--duplication", duplication),
    )
    scenario = options.runnable_scenario(file)
    last_event = scenario.events[-1].at if scenario.events else 0.0
    length = last_event + AFTERMATH if duration is None else seconds("--duration", duration)
    if plot is not None:
        from overlayd.solver.plot import check_plot_target

        check_plot_target(plot)
    logging.disable()

    stride = int(length * SAMPLES_PER_SECOND / MAX_PLOTTED_SAMPLES) + 1
    plotted, plotted_topics, plotted_meshes = [], [], []
    tracing = nullcontext() if trace is None else _opened_trace(trace, file)
    with tracing as output, report.progress("Simulating", length) as show:
        simulation = (
            ShapedSimulation(scenario, control, conditions, seed, discover)
            if data or discover
            else Simulation(scenario, control, conditions, seed)
        )
        for number, time in enumerate(simulation.samples(length)):
            if output is not None:
                flows = {name: {"rate": rate} for name, rate in simulation.rates().items()}
                others = {"topics": simulation.topics(), "meshes": simulation.meshes()}
                print(json.dumps({"time": time, "flows": flows, **others}), file=output)
            if plot is not None and number % stride == 0:
                plotted.append((time, simulation.rates()))
                plotted_topics.append(simulation.topics())
                plotted_meshes.append(simulation.meshes())
            show(time)
    if plot is not None:
        from overlayd.solver.plot import plot_rates

        plot_rates(scenario, plotted, plot, plotted_topics, plotted_meshes)
    if as_json:
        report.print_json(simulation.state() | {"time": length, "messages": simulation.sent_messages})
    else:
        from overlayd.cli.views.optimum import print_beside_optimum

        print_beside_optimum(scenario, simulation.situation, simulation.state())
        print(f"{simulation.sent_messages:,} control messages in {length:g} s of virtual time")


@contextmanager
def _opened_trace(path: Path, scenario_file: Path) -> Iterator[TextIO]:
    with explained_writing(path):
        if path.exists() and path.samefile(scenario_file):
            raise InputError(f"--trace: {path} is the scenario itself")
        with path.open("w") as output:
            yield output
