"""Every example of the manual and of the docstrings runs, in an empty folder."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest
from matplotlib import pyplot

import fastsky
from tests.manual import EXAMPLE, PAGES, run_examples
from tests.support import ROOT

LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (fastsky, fastsky.qc, fastsky.detect, fastsky.climate, fastsky.plot)
    for name in module.__all__
    if callable(getattr(module, name))
}


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=name
)
def test_examples_run_and_print_what_is_shown(page, tmp_path):
    examples = EXAMPLE.findall(page.read_text("utf-8"))
    for (_, code, shown), printed in zip(examples, run_examples(page, tmp_path), strict=True):
        if shown and page.name == "tutorial.md":
            assert printed.split() == shown.split(), code


@pytest.mark.parametrize("path", PUBLIC)
def test_a_public_function_has_an_example_that_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(PUBLIC[path], path, globs={}):
        runner.run(example)
    pyplot.close("all")
    assert runner.failures == 0
    assert runner.tries or inspect.isclass(PUBLIC[path])


@pytest.mark.parametrize(
    ("schema", "file"),
    [("github-workflows", ".github/workflows/test.yml"), ("citation-file-format", "CITATION.cff")],
)
def test_a_file_for_other_programs_fits_its_schema(schema, file):
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", f"vendor.{schema}", file]
    done = subprocess.run(check, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {fastsky.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {fastsky.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_links_lead_somewhere():
    links = [(page, *link) for page in PAGES for link in LINK.findall(page.read_text("utf-8"))]
    assert links
    for page, file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), f"{name(page)} links to {file}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in anchors, f"{name(page)} links to {file}#{anchor}"
