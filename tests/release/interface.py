"""The public interface as lines of text. A later release may add lines, and must keep all of these."""

import argparse
import dataclasses
import inspect
import re
from importlib.resources import files
from unittest.mock import patch

import voxmend
from voxmend.clients.cli import main
from voxmend.kernels import arrays, jit

_INSTANCES = (
    lambda: voxmend.Packetizer(8000),
    lambda: voxmend.Concealer(8000),
    lambda: voxmend.RawConcealer(8000),
    lambda: voxmend.Encoder(8000),
    lambda: voxmend.Decoder(8000),
    lambda: voxmend.Channel(),
    lambda: voxmend.FormantTracker(8000),
    lambda: voxmend.OnlineHMM([[1.0]], levels=[0]),
)


def _signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} requires ({', '.join(p.name for p in parameters if p.default is p.empty and p.name != 'self')})"
    for position, parameter in enumerate(parameters):
        place = "by name" if parameter.kind > parameter.POSITIONAL_OR_KEYWORD else f"at {position}"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield re.sub(r" at 0x\w+", "", f"{name} takes {parameter.name}{default} {place}")


def _members(name, owner):
    for member in dir(owner):
        if not member.startswith("_") and not hasattr(Exception, member) and not hasattr(tuple, member):
            value = inspect.getattr_static(owner, member)
            yield f"{name}.{member}"
            if isinstance(value, property) and value.fset:
                yield f"{name}.{member} can be set"
            if inspect.isfunction(value) or isinstance(value, classmethod):
                yield from _signature(f"{name}.{member}", getattr(owner, member))


def python_names():
    for name in voxmend.__all__:
        yield name
        value = getattr(voxmend, name)
        if inspect.ismodule(value):
            for member, function in inspect.getmembers(value, inspect.isfunction):
                if function.__module__ == value.__name__ and not member.startswith("_"):
                    yield from _signature(f"{name}.{member}", function)
        elif inspect.isclass(value) and issubclass(value, Exception):
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
        elif callable(value):
            yield from _signature(name, value)
        if inspect.isclass(value):
            yield from _members(name, value)
        if dataclasses.is_dataclass(value):
            yield f"{name} compares {[field.name for field in dataclasses.fields(value) if field.compare]}"
    for instance in (make() for make in _INSTANCES):
        yield from (f"{type(instance).__name__}.{name}" for name in dir(instance) if not name.startswith("_"))
    yield from (f"frame field {field}" for field in voxmend.FormantTracker(8000).flush().dtype.descr)
    for module in (jit, arrays):
        for name in ("kernel", "in_place", "same_types", "plain", "Samples", "Doubles", "Integers", "Shorts", "Flags"):
            yield from [f"{module.__name__}.{name}"] * hasattr(module, name)


def flags():
    with patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:
        try:
            main([])
        except SystemExit:
            parser = parse.call_args.args[0]
    commands = next(action for action in parser._actions if isinstance(action.choices, dict)).choices
    for command, own in {"": parser, **commands}.items():
        yield f"voxmend {command} requires {[action.dest for action in own._actions if action.required]}"
        for action in own._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"voxmend {command} {flag} takes {action.nargs}, default {action.default!r}"
                yield from (f"voxmend {command} {flag} {choice}" for choice in action.choices or ())


def routes(get_json):
    yield from (f"websocket {path}" for path in get_json("/")["websockets"])
    for path, methods in get_json("/openapi.json")["paths"].items():
        for method, operation in methods.items():
            yield f"{method} {path}"
            for parameter in operation.get("parameters", ()):
                yield from _field(f"{method} {path} {parameter['name']}", parameter["schema"])
    for name, model in get_json("/v1/schema.json")["$defs"].items():
        yield f"{name} requires {model.get('required')}"
        for field, schema in model.get("properties", {}).items():
            yield from _field(f"{name}.{field}", schema)


def _field(name, schema):
    yield f"{name}, default {schema.get('default')!r}"
    yield from (f"{name} may be {choice}" for choice in schema.get("enum", ()))


def javascript_names():
    source = files("voxmend.clients").joinpath("web/voxmend.js").read_text()
    return [f"voxmend.js {name}" for name in re.findall(r"^export (?:async )?\w+ (\w+)", source, re.MULTILINE)]


def describe(get_json):
    return sorted({*python_names(), *flags(), *routes(get_json), *javascript_names()})
