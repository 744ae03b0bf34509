"""The public interface as plain data. Run as a script, it prints what a release would freeze."""

import dataclasses
import inspect
import json
import re
from pathlib import Path
from typing import get_type_hints

from typer.main import get_command

import pypsa_flexdemand as fd
from pypsa_flexdemand.cli import app

REQUIRED = "required"


def parameters(function):
    """Each parameter's place (a position, or how else it is passed) and default."""
    found = {}
    for position, (name, p) in enumerate(inspect.signature(function).parameters.items()):
        place = position if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.description
        default = REQUIRED if p.default is p.empty else repr(p.default)
        found[name] = [place, "any" if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) else default]
    return found


def of_class(name, cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for base in cls.__mro__:
        if base.__module__ == "builtins" and base is not object:
            yield f"{name} is a {base.__name__}", {}
    for member in {*fields, *dir(cls)} - {*dir(Exception)}:
        if not member.startswith("_") or member in ("__getitem__", "_repr_html_"):
            if inspect.isfunction(value := getattr(cls, member, None)):
                yield f"{name}.{member}()", parameters(value)
            else:
                yield f"{name}.{member}", {}


def of_module(prefix, module):
    for name in module.__all__:
        value, path = getattr(module, name), f"{prefix}.{name}"
        if inspect.ismodule(value):
            yield from of_module(path, value)
        elif inspect.isclass(value):
            yield from of_class(path, value)
            if dataclasses.is_dataclass(value):
                yield f"{path}()", parameters(value)
        else:
            yield f"{path}()", parameters(value)


def of_returned_classes():
    result = fd.load_result(Path(__file__).parents[1] / "results" / "format_1.zip")
    for name in ("prices", "settlement", "plot"):
        yield from of_class(f"result.{name}", type(getattr(result, name)))
    for function in (fd.value_of_information, fd.value_of_flexibility):
        returned = function.__globals__[function.__annotations__["return"]]
        yield from of_class(f"fd.{function.__name__}()", returned)


def of_commands():
    group = get_command(app)
    for name, command in {"": group, **group.commands}.items():
        found, position = {}, 0
        hints = get_type_hints(inspect.unwrap(command.callback))
        for p in command.params:
            takes = " ".join(re.findall(r"\b(?:bool|int|float|list)\b", str(hints[p.name]))) or "text"
            default = REQUIRED if p.required else repr(p.default)
            if p.param_type_name == "argument":
                found[f"argument {position}"] = [takes, default]
                position += 1
            else:
                found |= {flag: [takes, default] for flag in (*p.opts, *p.secondary_opts)}
        yield f"flexdemand {name}".strip(), found


def interface():
    return dict(sorted([*of_module("fd", fd), *of_returned_classes(), *of_commands()]))


def breaks(released, now):
    """What would stop a program that was written against `released`."""
    for name, old in released.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        for key, (place, default) in now[name].items():
            if key not in old:
                if default == REQUIRED:
                    yield f"{name} now requires {key}"
            elif old[key] not in ([place, default], [place, REQUIRED]):
                yield f"{name}: {key} was {old[key]}, and is {[place, default]}"
        yield from (f"{name} has lost {key}" for key in old if key not in now[name])


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
