"""Describes a path, and what one stream should reach on it. It has no socket, so simulations can use it."""

import json
import pathlib
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from benchmarks.paths.capacity import Capacity, cellular, traced
from overlayd.config.errors import InputError

DATAGRAM_BYTES = 1200
# A stream offers this many times the capacity, and may wait for so many round trips.
OVERLOAD, ROUND_TRIPS_OF_LATENCY, LEAST_LATENCY = 1.3, 4, 0.3

_STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
_Amount = Annotated[float, Field(ge=0)]
_Positive = Annotated[float, Field(gt=0)]


class Aim(BaseModel):
    model_config = _STRICT

    # The least and the most payload, over capacity.
    payload: _Amount | None = None
    most: _Amount | None = None
    # The 95th percentile of queueing, in seconds.
    wait: _Amount | None = None
    # The share of packets that the queue drops.
    dropped: _Amount | None = None

    def missed_by(self, payload: float, wait: float, dropped: float) -> list[str]:
        is_missed = {
            "payload": self.payload is not None and payload < self.payload,
            "most": self.most is not None and payload > self.most,
            "wait": self.wait is not None and wait > self.wait,
            "dropped": self.dropped is not None and dropped > self.dropped,
        }
        return [name for name, missed in is_missed.items() if missed]


@dataclass(frozen=True)
class Path:
    """Times are seconds, and rates bit/s. Figures are taken from `warm_up` to `duration`."""

    name: str
    capacity: Capacity
    round_trip: float
    # What the drop-tail queue holds, at the nominal capacity of the moment.
    queue: float
    aim: Aim = field(default_factory=Aim)
    # Toward the receiver, each packet takes up to this much longer, and overtakes none.
    jitter: float = 0.0
    # The share lost at random, each way.
    loss: float = 0.0
    # CUBIC transfers on the same link.
    tcp: int = 0
    # The capacity of a way back that a CUBIC transfer fills.
    busy_return: float | None = None
    duration: float = 25.0
    warm_up: float = 5.0

    @property
    def offered(self) -> float:
        """The stream's payload."""
        return OVERLOAD * self.capacity.nominal

    @property
    def latency(self) -> float:
        """The stream's."""
        return max(ROUND_TRIPS_OF_LATENCY * self.round_trip, LEAST_LATENCY)


def steady(rate: float) -> Capacity:
    return Capacity([(0.0, rate)])


def _aim(payload: float, wait: float | None, dropped: float = 0.01, most: float | None = None) -> Aim:
    return Aim(payload=payload, wait=wait, dropped=dropped, most=most)


_LONG = {"duration": 40.0, "warm_up": 10.0}
# RFC 8867, section 5.1.
_STEPS = Capacity([(0.0, 1e6), (40.0, 2.5e6), (60.0, 0.6e6), (80.0, 1e6)])
_RADIO = traced(list(cellular(5e6, 60.0, seed=1)), 60.0)

PATHS = {
    path.name: path
    for path in (
        Path("metro", steady(20e6), 0.004, 0.1, _aim(0.9, 0.02)),
        Path("continent", steady(20e6), 0.04, 0.1, _aim(0.9, 0.02)),
        Path("ocean", steady(20e6), 0.15, 0.15, _aim(0.89, 0.03)),
        Path("satellite", steady(10e6), 0.6, 0.6, _aim(0.87, 0.1), **_LONG),
        Path("long-fat", steady(200e6), 0.08, 0.05, _aim(0.89, 0.02)),
        Path("shallow", steady(20e6), 0.04, 0.003, _aim(0.8, None, 0.02)),
        Path("jitter", steady(10e6), 0.04, 0.1, _aim(0.87, 0.03), jitter=0.015),
        Path("lossy", steady(20e6), 0.08, 0.1, _aim(0.87, 0.03), loss=0.01),
        Path("busy-return", steady(20e6), 0.04, 0.1, _aim(0.88, 0.03), busy_return=2e6),
        Path("steps", _STEPS, 0.1, 0.3, _aim(0.8, 0.08), jitter=0.015, duration=100.0),
        Path("cellular", _RADIO, 0.05, 0.5, _aim(0.65, 0.2, 0.02), duration=60.0),
        Path("beside-one-tcp", steady(20e6), 0.04, 0.06, _aim(0.3, None, 0.02, 0.62), tcp=1, **_LONG),
        Path("beside-eight-tcp", steady(20e6), 0.04, 0.06, _aim(0.06, None, 0.03, 0.25), tcp=8, **_LONG),
    )
}


class _File(BaseModel):
    model_config = _STRICT

    about: str = ""
    capacity: list[tuple[_Amount, _Amount]] = []
    trace: str | None = None
    round_trip: _Amount
    queue: _Amount
    aim: Aim = Aim()
    jitter: _Amount = 0.0
    loss: Annotated[float, Field(ge=0, lt=1)] = 0.0
    tcp: Annotated[int, Field(ge=0, le=100)] = 0
    busy_return: _Positive | None = None
    duration: _Positive = Path.duration
    warm_up: _Amount = Path.warm_up


def load_path(file: pathlib.Path) -> Path:
    """Raises `InputError`. The path takes the file's name, and a trace is found from the file's folder."""
    try:
        given = _File.model_validate(json.loads(file.read_text()))
        if given.warm_up >= given.duration:
            raise ValueError("warm_up: must be less than duration")
        rest = {key: value for key, value in given if key not in ("about", "capacity", "trace")}
        return Path(file.stem, _capacity(given, file.parent), **rest)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{file}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None


def _capacity(given: _File, folder: pathlib.Path) -> Capacity:
    steps = given.capacity
    if bool(steps) == (given.trace is not None):
        raise ValueError("a path takes either capacity or trace")
    if given.trace is not None:
        lines = (folder / given.trace).read_text().split()
        if not lines or not all(map(str.isdecimal, lines)):
            raise ValueError("trace: each line must be a whole number of milliseconds")
        return traced(list(map(int, lines)), given.duration)
    if steps[0][0] or any(earlier[0] >= later[0] for earlier, later in pairwise(steps)):
        raise ValueError("capacity: the times must start at 0, and rise")
    if not steps[0][1] or not steps[-1][1]:
        raise ValueError("capacity: an outage can be neither the first step nor the last")
    return Capacity(steps)
