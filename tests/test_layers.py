import ast
import importlib.util
import re
from collections import Counter
from pathlib import Path

import pytest

import chronicle_ryu

PACKAGE = Path(chronicle_ryu.__file__).parent
LAYERED = ["chronicle_ryu", "chronicle_ryu.controller", "chronicle_ryu.lab", "chronicle_ryu.cli"]
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def depths(package):
    """A package's docstring lists its layers from the top down: names, two spaces, their job."""
    lines = re.findall(r"^ +(\w+(?:, \w+)*)  ", importlib.import_module(package).__doc__, re.M)
    return {name: depth for depth, names in enumerate(lines) for name in names.split(", ")}


def layer(package, name):
    """The layer of the package that a dotted name lies in, if any."""
    found = re.match(rf"{re.escape(package)}\.(?!__init__)(\w+)", name)
    return found and found[1]


def dotted(module):
    return ".".join((PACKAGE.name, *module.with_suffix("").parts))


def imports(module):
    """The dotted name of everything that a module imports, late imports included."""
    package = ".".join((PACKAGE.name, *module.parent.parts))
    for node in ast.walk(ast.parse((PACKAGE / module).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", LAYERED)
def test_every_module_belongs_to_a_listed_layer(package):
    assert {layer(package, dotted(module)) for module in MODULES} - {None} <= depths(package).keys()


@pytest.mark.parametrize("package", LAYERED)
def test_imports_point_down_the_layers(package):
    depth = depths(package)
    upward = [
        f"{module} imports {name}"
        for module in MODULES
        if (own := layer(package, dotted(module)))
        for name in imports(module)
        if depth.get(layer(package, name), depth[own]) < depth[own]
    ]
    assert upward == []


def test_a_folder_has_few_enough_modules_to_see_at_a_glance():
    counts = Counter(module.parent for module in MODULES if module.stem != "__init__")
    crowded = {str(folder): count for folder, count in counts.items() if count > 16}
    assert crowded == {}


def public_classes():
    for module in MODULES:
        for node in ast.parse((PACKAGE / module).read_text()).body:
            if isinstance(node, ast.ClassDef) and node.name[0] != "_":
                yield module, node


def test_every_public_class_says_what_it_is():
    silent = [
        f"{module}: {node.name}" for module, node in public_classes() if not ast.get_docstring(node)
    ]
    assert silent == []


def test_no_two_public_classes_have_one_name():
    counts = Counter(node.name for _, node in public_classes())
    assert [name for name, count in counts.items() if count > 1] == []


def test_only_the_framework_modules_reach_ryu_or_os_ken():
    reaching = {
        module.as_posix()
        for module in MODULES
        for name in imports(module)
        if re.match(r"(ryu|os_ken|chronicle_ryu\.openflow\.loader)\b", name)
    }
    allowed = "connections", "framework", "launcher", "other_apps"
    assert reaching == {f"openflow/{name}.py" for name in allowed}
