import json
import subprocess
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from overlayd.config.errors import InputError
from overlayd.config.loader import load_scenario
from overlayd.solver.solver import solve
from overlayd.solver.topology.importing import Choices, import_scenario
from tests.processes import OVERLAYD

GML = """# A label twice, a parallel link, a loop and an island.
graph [
  node [ id 0 label "Zürich" Longitude 8.5 Latitude 47.4 ]
  node [ id 1 label "Bern &amp; Thun" Longitude 7.4 Latitude 46.9 ]
  node [ id 2 label "Zürich" ]
  node [ id 3 label "Island" ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000.0 ]
  edge [ source 1 target 0 LinkSpeedRaw 2000000.0 ]
  edge [ source 1 target 2 LinkLabel "OC-48 [leased]" ]
  edge [ source 2 target 2 ]
]
"""
GRAPHML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key attr.name="label" for="node" id="d0"/><key attr.name="LinkSpeedRaw" for="edge" id="d1"/>
  <key attr.name="Longitude" for="node" id="x"/><key attr.name="Latitude" for="node" id="y"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="d0">Zürich</data><data key="x">8.5</data><data key="y">47.4</data></node>
    <node id="1"><data key="d0">Bern &amp; Thun</data><data key="x">7.4</data><data key="y">46.9</data></node>
    <node id="2"><data key="d0">Zürich</data></node><node id="3"/>
    <edge source="0" target="1"><data key="d1">1000000.0</data></edge>
    <edge source="1" target="0"><data key="d1">2e6</data></edge>
    <edge source="1" target="2"/><edge source="2" target="2"/>
  </graph>
</graphml>
"""
BRITE = """Topology: ( 3 Nodes, 3 Edges )
Model ( 1 ): 3 1000 100 1 1 2 0.15 0.2 2 10 1024\0

Nodes: (3)
7 1 1 2 2 -1 RT_NODE
8 2 2 2 2 -1 RT_NODE
9 3 3 2 2 -1 RT_NODE

Edges: (3):
0 7 8 1.0 1.5 10.0 -1 -1 E_RT U
1\t8\t9\t1.0\t1.5\t0.25\t-1\t-1\tE_RT\tU
2 7 9 9.0 50 99.0 -1 -1 E_RT D
"""
SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit  = MBITPERSEC
)
NODES (
  a ( 1.0 50.0 )
  b ( 2.0 50.0 )
  c ( 3.0 50.0 )
  far
)
LINKS (
  a_b ( a b ) 8.00 0.00 0.00 0.00 ( 40000.00 804.00 )
  b_c ( b c ) 100.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  ab ( a b ) 1 10.00 UNLIMITED
  ac ( a c ) 1 30.00 UNLIMITED
  ba ( b a ) 1 0.00 UNLIMITED
  away ( a far ) 1 20.00 UNLIMITED
)
"""
SNDLIB_XML = """<network xmlns="http://sndlib.zib.de/network"><meta><unit>MBITPERSEC</unit></meta>
<networkStructure><nodes><node id="a"/><node id="b"/><node id="c"/></nodes><links>
<link id="a_b"><source>a</source><target>b</target>
  <preInstalledModule><capacity>8.0</capacity></preInstalledModule></link>
<link id="b_c"><source>b</source><target>c</target>
  <preInstalledModule><capacity>100</capacity></preInstalledModule></link>
</links></networkStructure><demands>
<demand id="ab"><source>a</source><target>b</target><demandValue>10</demandValue></demand>
<demand id="ac"><source>a</source><target>c</target><demandValue>30</demandValue></demand>
</demands></network>
"""


@pytest.fixture
def imported(tmp_path):
    def imported(content, **choices):
        (tmp_path / "net").write_bytes(content if isinstance(content, bytes) else content.encode())
        return import_scenario(tmp_path / "net", Choices(**choices))

    return imported


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize("text", [GML, GRAPHML])
def test_zoo_files_keep_their_links_and_say_what_was_changed(imported, text, encoding):
    scenario, notes = imported(text.replace("\n", "\r\n").encode(encoding), hosts=5, default_capacity=7e6)
    assert scenario.capacities == {
        "Zürich>Bern & Thun": 3e6,
        "Bern & Thun>Zürich": 3e6,
        "Bern & Thun>Zürich#2": 7e6,
        "Zürich#2>Bern & Thun": 7e6,
    }
    assert scenario.links["Zürich>Bern & Thun"].latency == pytest.approx(100 / 200_000, rel=0.02)
    assert [note.rpartition(": ")[2] for note in notes if "UTF-8" not in note] == ["1"] * 5
    assert len(solve(scenario).rates) == 4


def test_one_stray_byte_is_reported_and_spoils_no_other_label(imported):
    scenario, notes = imported(GML.encode().replace(b"Thun", b"Th\xfcn"), default_capacity=1e6)
    assert "Zürich>Bern & Thün" in scenario.links
    assert "bytes that are not UTF-8, read as Windows-1252: 1" in notes


def test_missing_capacities_are_counted_and_never_guessed(imported):
    with pytest.raises(InputError, match=r"1 of 3 links have no capacity; .* --default-capacity"):
        imported(GML)
    with pytest.raises(InputError, match="2 of 2 links have no capacity"):
        imported(SNDLIB.replace("unit ", "origin "))


def test_brite_has_its_own_units_and_one_way_links(imported):
    scenario, _ = imported(BRITE, hosts=3, access=1e6)
    assert (scenario.links["r9>r8"].capacity, scenario.links["r9>r8"].latency) == (250e3, 0.0015)
    assert "r7>r9" in scenario.links.keys() - {link for route in scenario.routes.values() for link in route}
    assert "r9>r7" not in scenario.links
    assert scenario.capacities["uplink:h0"] == 1e6


@pytest.mark.parametrize("text", [SNDLIB, SNDLIB_XML])
def test_demands_become_flows_weighted_by_their_size(imported, text):
    assert solve(imported(text)[0]).rates == pytest.approx({"ab": 2e6, "ac": 6e6})
    assert len(imported(text, hosts=4)[0].flows) == 2 + 3


def test_the_seed_places_the_hosts(imported):
    first, again, *others = (imported(BRITE, seed=seed)[0].flows for seed in (0, 0, 1, 2, 3))
    assert first == again
    assert any(other != first for other in others)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 1", "net: not GraphML, GML, BRITE or SNDlib"),
        (GML.replace("target 2 L", "target 9 L"), "net:9: there is no node '9'"),
        (GML.replace("id 3", "id 2"), "net:6: two nodes have the id '2'"),
        (GML.replace("1000000.0", "NaN"), "net:7: expected a number, not 'NaN'"),
        (GML[:-3], "net:2: this 'graph' is never closed"),
        ("graph [" + " a [" * 50, "nested deeper"),
        (GRAPHML[:-12], "net:12: not valid XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entity declarations are refused"),
        (BRITE.rpartition("2 7 9")[0], "net:9: 3 edges are announced and 2 follow"),
        (SNDLIB[:-3], "ends in the middle of DEMANDS"),
        (SNDLIB.replace("MBITPERSEC", "ERLANG"), "net:3: the unit 'ERLANG' is not one of"),
        ("graph [ node [ id 0 ] ]", "there is no link"),
    ],
)
def test_a_broken_file_is_refused_with_the_place_and_the_cause(imported, text, message):
    with pytest.raises(InputError, match=message):
        imported(text, default_capacity=1e6)


@settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([GML, GRAPHML, BRITE, SNDLIB, SNDLIB_XML]),
    st.floats(0, 1),
    st.integers(0, 9),
    st.binary(),
)
def test_damage_gives_a_scenario_or_a_refusal(imported, text, where, removed, inserted):
    content, at = text.encode(), int(where * len(text))
    with suppress(InputError):
        scenario, _ = imported(content[:at] + inserted + content[at + removed :], default_capacity=1e6)
        assert scenario.flows


@pytest.mark.parametrize(
    "words",
    [["import", "net.gml", "--default-capacity", "1G"], ["generate", "--domains", "2", "--routers", "5"]],
)
@pytest.mark.long
def test_the_commands_print_a_scenario_that_simulates(tmp_path, words):
    def run(*arguments):
        return subprocess.run(
            [*OVERLAYD, *arguments], cwd=tmp_path, capture_output=True, timeout=60, check=False
        )

    (tmp_path / "net.gml").write_text(GML, "utf-8")
    (tmp_path / "out.yaml").write_bytes(run(*words, "--hosts", "6").stdout)
    optimum = solve(load_scenario(tmp_path / "out.yaml"))
    assert len(optimum.rates) == 5
    assert json.loads(run("simulate", "out.yaml", "--json").stdout)["utility"] == pytest.approx(
        optimum.utility, abs=0.01
    )
    assert run(*words, "--hosts", "1").returncode == 2
