"""The testbed command."""

import sys
from math import inf
from pathlib import Path
from typing import Annotated

import typer

from overlayd.cli import options
from overlayd.cli.options import Algorithm, Owner, Transport, seconds
from overlayd.model.files import load_scenario

PROGRESS_INTERVAL = 0.5
MAX_HOSTS_LISTED = 12


def testbed(
    file: options.ScenarioFile,
    duration: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Counted from when all are ready.", show_default="until interrupted"
        ),
    ] = None,
    transport: options.TransportOption = Transport.UDP,
    folder: Annotated[
        Path | None, typer.Option("--dir", metavar="DIR", help="Keep the configs, logs and hosts.json here.")
    ] = None,
    data: Annotated[
        bool, typer.Option("--data", help="Fill every flow with data, and report the rates delivered.")
    ] = False,
    algorithm: options.AlgorithmOption = Algorithm.ADAPTIVE,
    owner: options.OwnerOption = Owner.SENDER,
    step: options.StepOption = None,
    interval: options.IntervalOption = None,
    window: options.WindowOption = None,
    estimator: options.EstimatorOption = None,
    as_json: options.AsJson = False,
) -> None:
    """Run a scenario on this machine, with one real daemon for each host."""
    control = options.control_settings(
        algorithm=algorithm, owner=owner, step=step, interval=interval, window=window, estimator=estimator
    )
    length = inf if duration is None else seconds("--duration", duration)
    scenario = load_scenario(file)

    from overlayd.cli import report
    from overlayd.cli.launch import run_testbed
    from overlayd.testbed.processes import Testbed

    async def watch(running: Testbed) -> None:
        print(f"{len(running.hosts)} hosts are ready; see {running.folder / 'hosts.json'}", file=sys.stderr)
        for name, files in list(running.hosts.items())[:MAX_HOSTS_LISTED]:
            print(f"  {name}: {files.http}/metrics", file=sys.stderr)
        with report.progress("Running; Ctrl-C stops", length if length < inf else None) as show:
            while True:
                moment = min(running.time + PROGRESS_INTERVAL, length)
                await running.run_until(moment)
                show(moment)
                if moment == length:
                    return

    state, situation = run_testbed(scenario, control, transport.value, folder, watch, data)
    if as_json:
        report.print_json(state)
    else:
        from overlayd.cli.reference import print_beside_optimum

        print_beside_optimum(scenario, situation, state)
