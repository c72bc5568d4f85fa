"""The examples that users copy must load."""

import pkgutil
import re
import shutil

import pytest

from overlayd.cli.commands.run import check
from overlayd.cli.views.demo import EXAMPLE
from overlayd.config.keys.key_file import format_key
from overlayd.config.loader import load_any
from tests.overlays import CONFIGS

ROOT = CONFIGS.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("protocol/*.md")])


@pytest.mark.parametrize(
    "example", sorted(str(path.relative_to(CONFIGS)) for path in CONFIGS.rglob("*.yaml"))
)
def test_example_files_pass_check(example, tmp_path, capsys):
    copy = shutil.copytree(CONFIGS, tmp_path / "configs") / example
    copy.with_name("overlay.key").write_text(format_key(bytes(32)))
    check(copy)
    assert "valid" in capsys.readouterr().out


def test_the_demo_runs_the_published_example():
    assert EXAMPLE.read_text() == (CONFIGS / "five-flows.yaml").read_text()


def test_yaml_in_the_docs_loads(tmp_path):
    blocks = [
        block for page in PAGES for block in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)
    ]
    assert blocks
    for block in blocks:
        (tmp_path / "example.yaml").write_text(block)
        load_any(tmp_path / "example.yaml")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_between_pages_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    listed = {index.parent / target for target in re.findall(r"\]\(([^)#]+)", index.read_text())}
    assert set(index.parent.rglob("*.md")) - listed == {index}


def test_pages_that_comments_and_messages_name_exist():
    folders = ("overlayd", "tests", "benchmarks", "configs", "deploy", "examples")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.*") if file.is_file()]
    texts = (file.read_text(errors="replace") for file in files if file.suffix != ".pyc")
    named = {page for text in texts for page in re.findall(r"\b(?:docs|protocol)/[\w/-]+\.md", text)}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_the_code_that_the_architecture_page_names_exists():
    text = (ROOT / "docs/explanations/architecture.md").read_text()
    packages = "|".join(path.name for path in (ROOT / "overlayd").iterdir() if path.is_dir())
    names = re.findall(rf"`((?:{packages})(?:\.\w+)+)`", text)
    assert len(names) > 20
    for name in names:
        assert pkgutil.resolve_name(f"overlayd.{name}")
