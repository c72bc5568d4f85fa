"""Jobs that read, write or send files."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from benchmarks.growth.job import Ready
from overlayd.cli.calls.archive_reader import ArchiveReader
from overlayd.config.loader import load_scenario
from overlayd.meshes.data.chunks import CONTENT_BYTES, Layout
from overlayd.meshes.io.spool import Spool
from overlayd.meshes.io.spool_progress import SpoolProgress
from overlayd.meshes.io.unpacking import unpack
from overlayd.solver.topology.importing import Choices, import_scenario
from tests.meshes.swarm import MemoryDisk, MemoryOrigin, layout_of
from tests.simulated import Overlay


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="overlayd-") as name:
        yield Path(name)


def _tree(count: int) -> dict[str, dict[str, object]]:
    links = {f"l{number}": {"capacity": "1Gbps"} for number in range(count // 4 + 1)}
    flows = {
        f"f{number}": {
            "from": f"h{number // 4}",
            "to": f"h{number}",
            "route": [f"l{number // 4}"],
            "min_rate": 1,
        }
        | ({"parent": f"f{number // 4}"} if number >= 4 else {})
        for number in range(1, count + 1)
    }
    return {"links": links, "flows": flows}


@contextmanager
def json_scenario(count: int) -> Ready:
    with _scratch() as top:
        (top / "in.json").write_text(json.dumps(_tree(count)))
        yield partial(load_scenario, top / "in.json")


@contextmanager
def yaml_scenario(count: int) -> Ready:
    with _scratch() as top, (top / "in.yaml").open("w") as file:
        for section, entries in _tree(count).items():
            print(
                f"{section}:", *(f"  {n}: {json.dumps(e)}" for n, e in entries.items()), sep="\n", file=file
            )
        file.flush()
        yield partial(load_scenario, top / "in.yaml")


@contextmanager
def topology(count: int) -> Ready:
    draw = Random(0)
    nodes = [f'node [ id {number} label "r{number}" ]' for number in range(count + 1)]
    edges = [f"edge [ source {n} target {draw.randrange(n)} ]" for n in range(1, count + 1) for _ in range(2)]
    with _scratch() as top:
        (top / "in.gml").write_text("\n".join(["graph [", *nodes, *edges, "]"]))
        yield partial(import_scenario, top / "in.gml", Choices(default_capacity=1e9))


@contextmanager
def folder(count: int) -> Ready:
    def work() -> None:
        parcel = ArchiveReader([top / "out"])
        layout = Layout(parcel.digest(lambda _: None), parcel.size)
        with closing(Spool(top / "inbox", layout, lambda: False)) as spool:
            for chunk in range(layout.chunks):
                spool.write(chunk, {0: layout.seal(chunk, parcel.read(chunk * CONTENT_BYTES, CONTENT_BYTES))})
            assert unpack(SpoolProgress(spool, is_complete=True)) == ()

    with _scratch() as top:
        (top / "out").mkdir()
        for number in range(count):
            (top / "out" / str(number)).write_bytes(bytes(1000))
        yield work


@contextmanager
def transfer(megabytes: int) -> Ready:
    """The receivers' disks are in memory, and count toward it."""
    content, overlay, disks = Random(0).randbytes(megabytes * 10**6), Overlay(), [MemoryDisk(), MemoryDisk()]
    source = overlay.start("a", uplink=5e7)
    for name, disk in zip("bc", disks, strict=True):
        overlay.start(name, uplink=5e7).parts["meshes"].transfers.accept(disk.open)
    source.parts["meshes"].allocation.offer("m")
    overlay.run(1)

    def work() -> None:
        overlay.network.act(
            "a",
            lambda host: host.parts["meshes"].transfers.send("m", layout_of(content), MemoryOrigin(content)),
        )
        overlay.run_until(lambda: all(disk.result == content for disk in disks))

    yield work
