"""Arguments and options that several commands take."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from pydantic import ValidationError

from overlayd.config import plausibility
from overlayd.config.base import Section
from overlayd.config.errors import InputError
from overlayd.config.host.controller import Algorithm, ControlSettings, Estimator, Owner
from overlayd.config.host.schema import Transport
from overlayd.config.loader import load_scenario
from overlayd.config.quantities import parse_duration
from overlayd.config.scenario.schema import Scenario
from overlayd.config.validation_messages import problems_in

_Settings = TypeVar("_Settings", bound=Section)
_classic = partial(typer.Option, rich_help_panel="Classic controller")

ScenarioFile = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in YAML or JSON.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
AlgorithmOption = Annotated[Algorithm, typer.Option(help="The controller. Only the simulator has barrier.")]
OwnerOption = Annotated[Owner, typer.Option(help="The end of each flow that decides its rate.")]
TransportOption = Annotated[Transport, typer.Option(help="What the hosts talk over.")]
StepOption = Annotated[str | None, _classic(metavar="NUMBER", help="Price change per Mbit/s of excess load.")]
IntervalOption = Annotated[
    str | None, _classic(metavar="TIME", help="Time between updates.", show_default="10ms")
]
WindowOption = Annotated[
    str | None, _classic(metavar="TIME", help="How long reports are kept.", show_default="100ms")
]
EstimatorOption = Annotated[
    Estimator | None, _classic(help="Use the latest report, or the window's mean.", show_default="latest")
]


def validated_flags(model: type[_Settings], **flags: object) -> _Settings:
    """For a model whose keys are named like the flags."""
    try:
        return model.model_validate(flags)
    except ValidationError as error:
        lines = (f"--{problem.path[0]}: {problem.cause}" for problem in problems_in(error))
        raise InputError("\n".join(lines)) from None


control_settings = partial(validated_flags, ControlSettings)


def settings_of(model: type[Section], **flags: object) -> dict[str, Any]:
    """The flags that were given. They are checked here too, so that a message can name the flag."""
    given = {key: value for key, value in flags.items() if value is not None}
    try:
        settings = model.model_validate(given)
    except ValidationError as error:
        lines = (
            cause
            if not path or path[0] in ("inputs", "input", "to")
            else f"--{path[0]}: ".replace("_", "-") + cause
            for path, cause in problems_in(error)
        )
        raise InputError("\n".join(lines)) from None
    for path, cause in plausibility.doubts_in(settings, given):
        plausibility.log.warning("--%s: %s", str(path[0]).replace("_", "-"), cause)
    return given


def runnable_scenario(file: Path) -> Scenario:
    scenario = load_scenario(file)
    check_fixed_rates(scenario, file)
    return scenario


def check_fixed_rates(scenario: Scenario, file: Path) -> None:
    """Refuses a mesh's fixed rate that only the linear program can tell to be too high."""
    if any(mesh.rate for mesh in scenario.meshes.values()):
        from overlayd.solver.infeasibility import require_fixed_rates

        require_fixed_rates(scenario, file)


def seconds(flag: str, text: str) -> float:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def probability(flag: str, value: float) -> float:
    if not 0 <= value <= 1:
        raise InputError(f"{flag}: {value:g} is not from 0 to 1")
    return value
