import ast
import importlib.util
import re
from pathlib import Path

import chronicle_ryu

PACKAGE = Path(chronicle_ryu.__file__).parent
# The package's docstring lists the layers from the top down: names, two spaces, their job.
DEPTH = {
    name: depth
    for depth, names in enumerate(re.findall(r"^ +(\w+(?:, \w+)*)  ", chronicle_ryu.__doc__, re.M))
    for name in names.split(", ")
}
MODULES = sorted(
    path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"
)


def layer(module):
    return Path(module.parts[0]).stem


def imports(module):
    """The dotted name of everything that a module imports, late imports included."""
    package = ".".join((PACKAGE.name, *module.parent.parts))
    for node in ast.walk(ast.parse((PACKAGE / module).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def test_every_module_belongs_to_a_listed_layer():
    assert {layer(module) for module in MODULES} <= DEPTH.keys()


def test_imports_point_down_the_layers():
    upward = [
        f"{module} imports {name}"
        for module in MODULES
        for name in imports(module)
        if name.startswith("chronicle_ryu.") and DEPTH[name.split(".")[1]] < DEPTH[layer(module)]
    ]
    assert upward == []


def test_only_the_framework_modules_reach_ryu_or_os_ken():
    reaching = {
        module.as_posix()
        for module in MODULES
        for name in imports(module)
        if re.match(r"(ryu|os_ken|chronicle_ryu\.openflow\.loader)\b", name)
    }
    assert reaching == {f"openflow/{name}.py" for name in ("connections", "framework", "launcher")}
