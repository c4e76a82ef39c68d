import ast
import graphlib
import inspect
import re
from pathlib import Path

from support.reference import FROZEN, ROOT

import batskit

PACKAGE = Path(batskit.__file__).parent
LAYERS = [
    {"_native"},
    {"_base"},
    {"_formats"},
    {"_model"},
    {"_analysis", "_simulation", "_codec"},
    {"_design", "_transport"},
    {"_plots"},
    {"_cli"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imports():
    """By module, all that it imports, also inside functions."""
    found = {}
    for path in PACKAGE.glob("_*/**/*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        names = found[".".join(parts).removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    assert len(found) > 50
    return found


def test_imports_run_down_the_layers():
    for module, names in imports().items():
        home = module.split(".")[1]
        for other in {name.split(".")[1] for name in names if name.startswith("batskit.")} - {home}:
            assert HEIGHT.get(other, HEIGHT["_plots"]) < HEIGHT[home], f"{module} imports {other}"
        assert home == "_plots" or not any(name.startswith("matplotlib") for name in names)


ROOMS = ["io", "secure", "link", "route", "services", "compat", "node"]


def native_rooms():
    """By a path within native/, the text of each file of the transport."""
    files = (path for room in ROOMS for path in (ROOT / "native" / room).rglob("*.?pp"))
    return {path.relative_to(ROOT / "native").parts: path.read_text("utf-8") for path in files}


def uses():
    """Pairs of paths within the transport, in either language."""
    for path, text in native_rooms().items():
        yield from ((path, name.split("/")) for name in re.findall(r'#include "(.*)"', text))
    for module, names in imports().items():
        if module.startswith("batskit._transport."):
            yield from (
                (module.split(".")[2:], name.split(".")[2:])
                for name in names
                if name.startswith("batskit._transport.")
            )


def test_the_rooms_of_the_transport_use_only_those_before_them():
    pairs = [(user, used) for user, used in uses() if user[0] in ROOMS and used[0] in ROOMS]
    assert len(pairs) > 100
    for user, used in pairs:
        assert ROOMS.index(used[0]) <= ROOMS.index(user[0]), f"{user} uses {used}"
        if user[0] == used[0] == "services" and {"files", "datagrams", "streams"} & set(used[1:2]):
            is_on_its_path = (user[1], used[1]) == ("streams", "files")
            assert user[1] == used[1] or is_on_its_path, f"{user} uses another service"
        if user[0] == "compat" and used[0] == "services":
            assert used[-1] == "wire.hpp", f"{user} uses {used}"
        if user[0] in ("route", "services"):
            assert used[-1] != "link_end.hpp", f"{user} sees the carriers"


def test_only_compat_names_the_plain_datagrams():
    naming = {
        path[0]
        for path, text in native_rooms().items()
        if re.search("(?i)(?<!::k)(?<! k)(?<!ex)plain", text)
    }
    assert naming == {"compat"}


def test_no_imports_run_in_a_circle():
    found = imports()
    assert set(found) <= set(graphlib.TopologicalSorter(found).static_order())


def test_the_public_names_are_those_that_were_released():
    released = (FROZEN / "names-1.3.txt").read_text(encoding="utf-8").split()
    assert sorted(batskit.__all__) == released
    assert set((FROZEN / "names-1.2.txt").read_text(encoding="utf-8").split()) <= set(released)
    assert all(getattr(batskit, name).__doc__ for name in batskit.__all__)
    assert (PACKAGE / "py.typed").exists()


def public_callables():
    for name in batskit.__all__:
        member = getattr(batskit, name)
        if callable(member):
            yield name, member
        for inner in vars(member) if inspect.isclass(member) else ():
            method = getattr(member, inner, None)
            is_method = inspect.isfunction(method) or inspect.ismethod(method)
            if is_method and not inner.startswith("_"):
                yield f"{name}.{inner}", method


def test_public_docstrings_list_their_arguments_and_result():
    """Ruff checks the sections that a docstring has; this checks that it has them."""
    found = dict(public_callables())
    assert {"design", "Decoder.add"} < set(found)
    for name, member in found.items():
        text = inspect.getdoc(member)
        assert ">>>" in text, f"{name} has no example"
        if inspect.isclass(member) and ("Attributes:" in text or issubclass(member, BaseException)):
            continue
        signature = inspect.signature(member)
        for argument in set(signature.parameters) - {"self"}:
            assert re.search(rf"(?m)^ +\**{argument}:", text), f"{name} does not list {argument}"
        if not inspect.isclass(member) and signature.return_annotation not in (None, "None"):
            assert re.search("Returns:|Yields:", text), f"{name} does not say what it gives"
