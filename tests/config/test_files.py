import json
import re
from pathlib import Path

import pytest

from overlayd.config.document import MAX_FILE_BYTES
from overlayd.config.errors import MAX_PROBLEMS, InputError
from overlayd.config.loader import dump_scenario, load_any, load_config, load_scenario
from overlayd.config.scenario.schema import Scenario

YAML = "links:\n  l: {capacity: 1e6}\nflows:\n  f: {from: Zürich, to: b, route: [l]}\n"
DATA = {"links": {"l": {"capacity": 1e6}}, "flows": {"f": {"from": "Zürich", "to": "b", "route": ["l"]}}}
JSON = json.dumps(DATA, indent="\t", ensure_ascii=False)
DOCS = Path(__file__).parents[2] / "docs/reference"


@pytest.mark.parametrize("text", [YAML, JSON], ids=["yaml", "json"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings(load, text, mark, encoding):
    assert load((mark + text.replace("\n", "\r\n")).encode(encoding)) == Scenario(**DATA)


@pytest.mark.parametrize(
    "name", ["no", "010", "1:30", "1e3", "1.50", "null", "~", "true", "2024-01-02", "a b/c", "<b>$x$", "🛰"]
)
def test_names_are_kept_as_typed(load, name):
    scenario = load(
        """
        hosts:
          @: {uplink: 1M}
        links:
          @: {capacity: 1M}
        flows:
          @: {from: a, to: @, route: [ @ ], parent: null}
          child: {from: @, to: b, parent: @ }
        events:
          - {at: 1, crash: @ }
        """.replace("@", name)
    )
    assert scenario.routes == {name: (name,), "child": (f"uplink:{name}",)}
    assert scenario.flows[name].parent is None
    assert scenario.flows["child"].parent == scenario.events[0].crash == name
    assert type(scenario.flows[name].receiver) is str
    assert load(dump_scenario(scenario)) == load("# as YAML\n" + dump_scenario(scenario)) == scenario


def test_json_numbers_as_names(load):
    assert load('{"flows": {"f": {"from": 1e3, "to": 1.50, "max_rate": 1}}}').host_names == ("1e3", "1.50")


def test_unicode_spellings_are_one_name(load, refusal):
    assert load(YAML.replace("ü", "u\u0308")).host_names[0] == "Zürich"
    assert "duplicate key" in refusal("hosts: {ü: , u\u0308: }")


def test_anchors_aliases_and_merge_keys(load):
    links = load("""
        links:
          a: &fast {capacity: 9M, latency: 1ms}
          b: *fast
          c: &slow {capacity: 1M}
          d: {latency: 2ms, <<: [*slow, *fast]}
    """).links
    assert links["b"] == links["a"]
    assert (links["d"].capacity, links["d"].latency) == (1e6, 0.002)


ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(30))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing\n", " the file is empty"),
        ("- a\n", "1: expected a mapping"),
        (YAML + "  f: {}\n", "5: flows.f: duplicate key, first given on line 4"),
        (YAML + "---\n" + YAML, "6: a second YAML document"),
        ("links: !!python/object:os.system x", "1: the tag '!!python/object:os.system' is not supported"),
        ("links:\n\tl: 1", "2: not valid YAML at column 1"),
        ("links: &a {l: *a}", "1: the alias '*a' has no complete anchor"),
        ("links: {<<: 3}", "1: the merge key"),
        ("[a]: 1", "1: a key must be text"),
        ("%YAML 1.7\n---\n", "1: not valid YAML"),
        ('a: "\\UFFFFFFFF"', "1: not valid YAML"),
        ('hosts: {"\\ud800": {}}', "1: hosts."),
        ("links:\n  \x01", "2: not YAML or JSON: it holds the character U+0001"),
        (YAML.encode("latin-1"), "4: not valid UTF-8 text"),
        pytest.param("a: " + "[" * 100_000, "1: nested more deeply than the limit of 32", id="deep"),
        pytest.param(ALIAS_BOMB, "7: aliases expand past the limit", id="aliases"),
    ],
)
def test_bad_yaml(refusal, content, message):
    assert refusal(content).startswith(f"in.yaml:{message}")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (JSON.replace('"to"', '"from"'), "10: flows.f.from: duplicate key, first given on line 9"),
        (JSON.replace("1000000.0", "NaN"), "4: links.l.capacity: 'NaN' is not a finite number"),
        (JSON.replace("1000000.0", "true"), "4: links.l.capacity: 'True' is not a rate"),
        (JSON.replace('"l"\n', '"l",\n"m"\n'), "13: flows.f.route[1]: there is no link 'm'"),
        (JSON.replace('"b",', '"b"'), "11: not valid JSON at column 4"),
        ('{"hosts": {"\\ud800": {}}}', "1: hosts."),
        pytest.param("[" * 100_000, "1: nested more deeply", id="very deep"),
        pytest.param('{"links":' + "[" * 50 + "]" * 50 + "}", "1: nested more deeply", id="deep"),
    ],
)
def test_bad_json(refusal, content, message):
    assert refusal(content, "in.json").startswith(f"in.json:{message}")


@pytest.mark.parametrize(
    ("content", "name", "advice"),
    [
        ("links:\n\tl: 1", "in.yaml", "indent with spaces"),
        ("name:\xa0a\njoin: b", "in.yaml", "line 1 has a no-break space"),
        ("name: a\nlisten: [::1]:7400", "in.yaml", "IPv6 address in quotes"),
        ("// note\n{}", "in.json", "JSON has no comments"),
    ],
)
def test_common_slips_get_advice(refusal, content, name, advice):
    assert advice in refusal(content, name)


def test_problems_are_listed_in_order_up_to_a_limit(refusal):
    lines = refusal("links:\n" + "".join(f"  l{i}: {{capacity: x}}\n" for i in range(50))).split("\n")
    assert [line.split(":")[1] for line in lines[:-1]] == [str(2 + i) for i in range(MAX_PROBLEMS)]
    assert "more problems" in lines[-1]


def test_unreadable_paths(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, cause in [("", "is a directory"), ("absent", "no such file"), ("huge", "limit of 32 MiB")]:
        with pytest.raises(InputError, match=cause):
            load_any(tmp_path / name)


def test_configs_and_scenarios_are_told_apart(tmp_path, refusal):
    assert refusal("nmae: a") == "in.yaml:1: nmae: unknown key; did you mean 'name'?"
    assert refusal("flow: {}") == "in.yaml:1: flow: unknown key; did you mean 'flows'?"
    (tmp_path / "scenario").write_text(YAML, encoding="utf-8")
    (tmp_path / "config").write_text("name: a\njoin: b")
    with pytest.raises(InputError, match="this is a scenario"):
        load_config(tmp_path / "scenario")
    with pytest.raises(InputError, match="this is a host config"):
        load_scenario(tmp_path / "config")


@pytest.mark.parametrize("page", ["scenarios.md", "configuration.md"])
def test_documented_examples_load(load, page):
    examples = re.findall(r"```yaml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)
    assert {isinstance(load(example), Scenario) for example in examples} == {page == "scenarios.md"}


def test_keywords_may_be_in_any_case_and_names_keep_theirs(load):
    config = load(
        "name: TCP\ntransport: TCP\npublish: {Live: {format: ' MpegTS'}}\ncontrol: {algorithm: Classic}"
    )
    assert (config.name, config.transport, config.publish["Live"].format) == ("TCP", "tcp", "mpegts")
    assert config.control.algorithm == "classic"
