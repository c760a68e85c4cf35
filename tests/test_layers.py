"""Imports point one way, as docs/architecture.md lists them."""

import ast

from tests.support import ROOT

PACKAGE = ROOT / "fastsky"
TOP_DOWN = [
    ["__main__"],
    ["cli"],
    ["report"],
    ["climate", "live", "synth"],
    ["archive"],
    ["plot"],
    ["classifier"],
    ["labelling", "detect"],
    ["qc"],
    ["frames"],
    ["io"],
    ["coarse", "pipeline", "tallies"],
    ["audit"],
    ["caelus"],
    ["sky"],
    ["engine"],
    ["site"],
    ["validation"],
    ["errors", "pvlib_tables", "version"],
]
DEPTH = {name: depth for depth, layer in enumerate(TOP_DOWN) for name in layer}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "fastsky")


def test_no_import_points_up_or_sideways():
    imports = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), imported, path.name)
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for imported in imported_parts(path)
    }
    assert imports
    wrong = [(own, to, file) for own, to, file in imports if own != to and DEPTH[to] <= DEPTH[own]]
    assert sorted(wrong) == []
