"""Lists the public names of a release, for test_released.py to check in every later one.

    git archive COMMIT | tar -x -C DIR
    python tools/public_names.py DIR > test/released/names-COMMIT.txt

A line is a module, `module:name`, or `module:name(parameters)`. A `*` comes before the parameters
that must be given by keyword, and a `=` after each that has a default.
"""

import ast
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path


def _parameters(function: ast.FunctionDef) -> str:
    given = function.args
    names = [each.arg for each in (*given.posonlyargs, *given.args)]
    required = len(names) - len(given.defaults)
    words = [name + "=" * (place >= required) for place, name in enumerate(names)]
    if given.kwonlyargs:
        pairs = zip(given.kwonlyargs, given.kw_defaults, strict=True)
        words += ["*", *(each.arg + "=" * (default is not None) for each, default in pairs)]
    return ", ".join(word for word in words if word not in ("self", "cls"))


def _assigned(target: ast.expr) -> list[str]:
    if isinstance(target, ast.Tuple):
        return [name for each in target.elts for name in _assigned(each)]
    return [target.id] if isinstance(target, ast.Name) else []


def _names(body: Sequence[ast.stmt], in_class: bool = False) -> Iterator[str]:
    for node in body:
        if isinstance(node, ast.FunctionDef):
            plain = not any("property" in ast.unparse(each) for each in node.decorator_list)
            yield f"{node.name}({_parameters(node)})" if plain else node.name
        elif isinstance(node, ast.ClassDef):
            yield node.name
            for name in _names(node.body, in_class=True):
                if name.startswith("__init__("):
                    yield node.name + name.removeprefix("__init__")
                elif not name.startswith("_"):
                    yield f"{node.name}.{name}"
        elif isinstance(node, ast.Assign):
            yield from (name for target in node.targets for name in _assigned(target))
        elif isinstance(node, ast.AnnAssign) and node.value and not in_class:
            yield from _assigned(node.target)


def _module_names(path: Path) -> Iterator[str]:
    """What it defines, and what it imports and lists in `__all__`."""
    body = ast.parse(path.read_text()).body
    yield from _names(body)
    exported: list[str] = []
    for node in body:
        if isinstance(node, ast.Assign) and _assigned(node.targets[0]) == ["__all__"]:
            exported = ast.literal_eval(node.value)
    root = next(folder.parent for folder in path.parents if (folder / "package.xml").exists())
    for node in body:
        if isinstance(node, ast.ImportFrom) and node.module:
            for name in (each.name for each in node.names if each.name in exported):
                source = next(root.glob(f"twipr_*/{node.module.replace('.', '/')}.py"))
                lines = _module_names(source)
                yield from (line for line in lines if re.match(rf"{name}\b", line))


def public_names(root: Path) -> Iterator[str]:
    """The lines for the tree at `root`."""
    for path in sorted(root.glob("twipr_*/twipr*/**/*.py")):
        module = ".".join(path.relative_to(root).with_suffix("").parts[1:])
        module = module.removesuffix(".__init__")
        if re.search(r"\._(?!_)", module):
            continue
        yield module
        for name in _module_names(path):
            if not name.startswith("_"):
                yield f"{module}:{name}"


if __name__ == "__main__":
    print(*public_names(Path(sys.argv[1])), sep="\n")
