"""The commands that start daemons on this machine: testbed and demo."""

import shlex
import sys
from math import inf
from pathlib import Path
from typing import Annotated

import typer

from overlayd.cli import options
from overlayd.cli.options import seconds
from overlayd.config.errors import InputError
from overlayd.config.host.controller import BARRIER_IS_SIMULATED, ControlSettings
from overlayd.config.scenario.schema import Scenario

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
    transport: options.TransportOption = "udp",
    folder: Annotated[
        Path | None, typer.Option("--dir", metavar="DIR", help="Keep the configs, logs and hosts.json here.")
    ] = None,
    compose: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Start nothing, and write a Docker Compose testbed here."),
    ] = None,
    unshaped: Annotated[
        bool,
        typer.Option(
            "--unshaped", help="With --compose: build no links, so that no container needs a capability."
        ),
    ] = False,
    data: Annotated[
        bool, typer.Option("--data", help="Fill every flow with data, and report the rates delivered.")
    ] = False,
    netns: Annotated[
        bool,
        typer.Option("--netns", help="Build the links in the kernel, with network namespaces. Needs root."),
    ] = False,
    discover: Annotated[
        bool, typer.Option("--discover", help="With --netns: tell the daemons no routes or capacities.")
    ] = False,
    algorithm: options.AlgorithmOption = "adaptive",
    owner: options.OwnerOption = "sender",
    step: options.StepOption = None,
    interval: options.IntervalOption = None,
    window: options.WindowOption = None,
    estimator: options.EstimatorOption = None,
    as_json: options.AsJson = False,
) -> None:
    """Run a scenario on this machine, with one real daemon for each host."""
    if algorithm == "barrier":
        raise InputError(f"--algorithm: {BARRIER_IS_SIMULATED}")
    control = options.control_settings(
        algorithm=algorithm, owner=owner, step=step, interval=interval, window=window, estimator=estimator
    )
    length = inf if duration is None else seconds("--duration", duration)
    if discover and not netns:
        raise InputError("--discover: needs --netns, since loopback has no routes or capacities to find")
    if unshaped and compose is None:
        raise InputError("--unshaped: needs --compose")
    scenario = options.runnable_scenario(file)
    if compose is not None:
        for flag, value in (("--duration", duration), ("--dir", folder), ("--netns", netns or None)):
            if value is not None:
                raise InputError(f"{flag}: does not go with --compose, which starts nothing")
        _write_compose(compose, scenario, control, transport, data, unshaped, as_json)
        return

    from overlayd.cli import report
    from overlayd.cli.calls.testbed_runner import run_testbed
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

    state, situation = run_testbed(scenario, control, transport, folder, watch, data, netns, discover)
    if as_json:
        report.print_json(state)
    else:
        from overlayd.cli.views.optimum import print_beside_optimum

        print_beside_optimum(scenario, situation, state)


def demo(
    duration: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="How long to run.", show_default="30s on a terminal, else 5s"),
    ] = None,
    algorithm: options.AlgorithmOption = "adaptive",
    owner: options.OwnerOption = "sender",
    transport: options.TransportOption = "udp",
) -> None:
    """Start six real daemons and watch them carry data at the best rates for a small multicast tree."""
    from overlayd.cli.views.demo import show_demo

    usual = "30s" if sys.stdout.isatty() or algorithm == "classic" else "5s"
    length = seconds("--duration", duration or usual)
    if not show_demo(options.control_settings(algorithm=algorithm, owner=owner), transport, length):
        sys.exit("The rates had not settled when the demo ended.")


def _write_compose(
    folder: Path,
    scenario: Scenario,
    control: ControlSettings,
    transport: str,
    data: bool,
    unshaped: bool,
    as_json: bool,
) -> None:
    from overlayd.cli import report
    from overlayd.testbed.compose import COMPOSE_FILE, SUPPORT, compose_files
    from overlayd.testbed.containers.links import plan
    from overlayd.testbed.generated import write_generated

    if not unshaped:
        try:
            plan(scenario)
        except InputError as error:
            unshaped = True
            print(f"The links are not built: {str(error).removeprefix('--netns: ')}.", file=sys.stderr)
    texts = compose_files(scenario, control, transport, data, not unshaped)
    write_generated(folder, texts, f"{SUPPORT}/written.sha256")
    if unshaped and any(event.crash or event.restart for event in scenario.events):
        print(
            "The scenario's crash and restart events are not played in an unshaped testbed; "
            "use `docker compose kill` and `docker compose start`.",
            file=sys.stderr,
        )
    if as_json:
        report.print_json({"files": [str(folder / name) for name in texts]})
        return
    print(f"Wrote {folder / COMPOSE_FILE}. To start it:")
    if not (folder / "deploy/Dockerfile").exists():
        checkout = Path(__file__).parents[3]
        source = shlex.quote(str(checkout)) if (checkout / "deploy/Dockerfile").exists() else "CHECKOUT"
        print(f"  export TESTBED_SOURCE={source}  # overlayd's source, to build the image from")
    print(f"  docker compose --project-directory {shlex.quote(str(folder))} up")
