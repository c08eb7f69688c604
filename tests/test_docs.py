"""The manual's commands and Python examples run, what it shows of their output is so, and its links lead somewhere."""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys

import doc_files
import pytest
from builders import ROOT, cli
from matplotlib import pyplot
from serving import Service

import spatialcr
from spatialcr.operations.catalogue import OPERATIONS

PAGES = [ROOT / "README.md", ROOT / "sample_layers/README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
NOT_OURS = {"r": "R's own calls", "bat": "Windows' form of the commands that make runs"}
ELSEWHERE = {
    "curl": "test_the_requests_are_answered",
    "spatialcr-serve": "test_the_requests_are_answered",
    "export": "test_the_requests_are_answered",
    "qgis_process": "tests/plugin/test_qgis.py",
    "make": "test_the_targets_and_scripts_exist, and CI",
    "python": "test_the_targets_and_scripts_exist",
}


def text_of(page):
    return page.read_text(encoding="utf-8")


def commands_in(block):
    return [shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines() if line.strip()]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    doc_files.make(folder)
    return folder


@pytest.fixture
def in_a_copy(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    yield
    pyplot.close("all")


def run_ours(words):
    """A comparison is cut to two replicates."""
    result = cli(*words[1:], *(["--replicates", 2, "--workers", 1] if words[1] == "compare" else []))
    assert result.exit_code == 0, f"{shlex.join(words)}\n{result.output}"
    return result.stdout


def run_shell(block):
    printed = ""
    for words in commands_in(block):
        if words[0] == "cd":
            os.chdir(words[1])
        elif words[0] == "spatialcr":
            printed += run_ours(words)
        else:
            assert words[0] in ELSEWHERE, words
    return printed


def run_python(block, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(block, names)
    return printed.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if "```" in text_of(page)], ids=lambda page: page.stem)
def test_the_examples_run_and_print_what_is_shown(page, in_a_copy):
    printed, names = "", {}
    for language, block in BLOCK.findall(text_of(page)):
        if language == "sh":
            printed = run_shell(block)
        elif language == "python":
            printed = run_python(block, names)
        elif language == "text":
            lines = [line.split() for line in printed.splitlines()]
            assert [line for line in block.splitlines() if line.split() not in lines] == [], printed
        else:
            assert language in NOT_OURS


def cells_of(page, column):
    """The code in one column of a page's tables."""
    rows = [line.split(" | ") for line in text_of(page).splitlines() if line.startswith("| ")]
    return [code for row in rows if len(row) > column for code in re.findall(r"`([^`]+)`", row[column])]


@pytest.mark.slow
def test_each_call_that_stands_beside_one_of_rs_runs(in_a_copy):
    page, names = ROOT / "docs/from-r.md", {}
    blocks = dict(BLOCK.findall(text_of(page)))
    exec(blocks["python"], names)
    ours = cells_of(page, 1)
    fits, whole = ([shlex.split(code) for code in ours if code.startswith(start)] for start in ("--", "spatialcr "))
    expressions = [code for code in ours if code.startswith(("fit.", "details["))]
    for words in fits:
        run_ours([*commands_in(blocks["sh"])[0], "--session", "1", "--session", "2", "--joint", *words])
    for words in whole[1:]:  # The first is a heading.
        run_ours(words)
    assert all(eval(code, names) is not None for code in expressions)
    assert min(len(fits), len(whole), len(expressions)) > 7


def test_the_readmes_line_of_python_runs(in_a_copy):
    (code,) = [code for code in cells_of(ROOT / "README.md", 1) if code.startswith("spatialcr.")]
    assert eval(code, {"spatialcr": spatialcr})["density_per_ha"].notna().all()


@pytest.mark.slow
def test_the_requests_are_answered(in_a_copy, tmp_path):
    """The service is started with the flags that the manual gives, but on loopback."""
    if not shutil.which("curl"):
        pytest.skip("curl is not installed, so the manual's requests were not sent")
    blocks = [block for page in PAGES for language, block in BLOCK.findall(text_of(page)) if language == "sh"]
    every = [words for block in blocks for words in commands_in(block)]
    usage = subprocess.run([sys.executable, "-m", "spatialcr_service", "--help"], capture_output=True, text=True).stdout
    flags = [word for words in every if words[0] == "spatialcr-serve" for word in words if word.startswith("--")]
    assert flags and all(flag in usage for flag in flags)
    with Service(tmp_path, workers=1) as service:
        study = "ID"
        for words in [words for words in every if words[0] == "curl"]:
            sent = [re.sub(r"\bID\b", study, word).replace("http://127.0.0.1:8000/", service.url) for word in words]
            assert sum(word.startswith(service.url) for word in sent) == 1
            answer = subprocess.run([*sent, "--noproxy", "*", "--fail-with-body"], capture_output=True, text=True)
            assert answer.returncode == 0, (words, answer.stdout)
            if f"{service.url}studies" in sent:
                study = re.search(r'"id": ?"(\w+)"', answer.stdout)[1]
    assert study != "ID"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_targets_and_scripts_exist(page):
    text, makefile = text_of(page), text_of(ROOT / "Makefile")
    assert [name for name in re.findall(r"(?:`|^)make ([a-z-]+)", text, re.M) if f"\n{name}:" not in makefile] == []
    paths = re.findall(r"\b(?:benchmarks|qgis_plugin|sample_layers|tests)/[\w/]+\.py", text)
    paths += [f"benchmarks/bench_{name}.py" for name in re.findall(r"run\.py ([a-z_]+)", text)]
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_every_flag_in_the_manual_is_real():
    known = {
        f"--{name.rstrip('_').replace('_', '-')}" for one in OPERATIONS.values() for name in one.options.model_fields
    }
    known |= {"--out", "--json", "--help", "--host", "--data-dir", "--backup"}
    build = [sys.executable, ROOT / "qgis_plugin/build.py", "--help"]
    known |= {*re.findall(r"--[a-z]+", subprocess.run(build, capture_output=True, text=True, check=True).stdout)}
    for page in PAGES:
        assert {*re.findall(r"(?<![\w|-])--[a-z][a-z-]+", text_of(page))} - known == set(), page.name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)\s]+)\)", text_of(page)):
        path, _, anchor = target.partition("#")
        linked = (page.parent / path).resolve() if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], target


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in text_of(ROOT / "README.md")] == []
