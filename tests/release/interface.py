"""Describes the public interface as plain data, and says where a later description breaks an earlier one."""

import dataclasses
import inspect
from importlib import import_module
from types import UnionType
from typing import Union, get_origin
from unittest import mock

from typer.core import TyperGroup

PACKAGES = ("", "cli", "distributed", "embedding", "evaluation", "index", "langchain", "llama_index")
PACKAGES += ("selection", "sources")
# The manual names these, or says that a call returns them, and no `__all__` has them.
DOCUMENTED = (
    "errors.IndexNotFoundError",
    "errors.InputError",
    "errors.MissingExtraError",
    "errors.ModelError",
    "errors.StorageError",
    "sources.sync.sync_index",
)
SPECIAL = ("__init__", "__call__", "__len__", "__iter__", "__getitem__", "__contains__")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def public_names():
    modules = [import_module(f"muss_rag.{package}".rstrip(".")) for package in PACKAGES]
    exported = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    return exported + [f"muss_rag.{name}" for name in DOCUMENTED]


def look_up(name):
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)


def describe(value, inherited=False):
    """`inherited` adds the members that come from other libraries, which a later release may rely on."""
    if inspect.isclass(value):
        return _describe_class(value, inherited)
    if get_origin(value) in (Union, UnionType):
        return {"keys": []}  # A type alias need only be there.
    if callable(value):
        return {"async": inspect.iscoroutinefunction(value), "parameters": _parameters(value)}
    return {"keys": [] if isinstance(value, str) else list(value)}


def _is_ours(cls):
    return cls.__module__.startswith("muss_rag")


def _describe_class(cls, inherited):
    members = {}
    for owner in reversed(cls.__mro__):
        for name, member in vars(owner).items():
            if (name.startswith(("_", "model_")) and name not in SPECIAL) or not (
                inherited or _is_ours(owner)
            ):
                continue
            if inspect.isroutine(member) and not hasattr(member, "attrname"):
                members[name] = describe(getattr(cls, name))
            else:
                members[name] = {"settable": getattr(member, "fset", None) is not None}
    if getattr(cls, "_is_protocol", False):
        members.pop("__init__", None)
    fields = _fields(cls)
    # A private base class is no part of the interface. The error kinds and the frameworks' bases are.
    bases = [
        base.__name__ for base in cls.__mro__[1:] if issubclass(cls, BaseException) or _is_framework(base)
    ]
    members = {name: member for name, member in members.items() if name not in fields}
    return {"bases": bases, "fields": fields, "members": members}


def _is_framework(cls):
    return cls.__module__.startswith(("langchain_core", "llama_index.core")) or cls is tuple


def _fields(cls):
    """Each field's name, with its default where it has a plain one."""
    if hasattr(cls, "model_fields"):
        ours = {name for base in cls.__mro__ if _is_ours(base) for name in inspect.get_annotations(base)}
        return {name: _shown(field.default) for name, field in cls.model_fields.items() if name in ours}
    if dataclasses.is_dataclass(cls):
        fields = {field.name: _shown(field.default) for field in dataclasses.fields(cls)}
    else:
        fields = dict.fromkeys(inspect.get_annotations(cls))
    return {name: default for name, default in fields.items() if not name.startswith("_")}


def _shown(default):
    return repr(default) if isinstance(default, str | int | float | tuple | None) else None


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # Some built-in methods have no signature.
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else _shown(each.default) or "..."]
        for each in parameters
        if each.name != "self"
    ]


def breaks(old, new):
    """Why a program written against `old` could fail on `new`: one sentence a reason."""
    if "parameters" in old:
        if old["async"] != new.get("async"):
            return ["it is no longer called in the same way"]
        return list(_broken_calls(old["parameters"], new["parameters"]))
    if "keys" in old:
        return [f"the key {key} is gone" for key in old["keys"] if key not in new["keys"]]
    if "settable" in old:
        if "parameters" in new:
            return ["it has become a method"]
        return ["it can no longer be set"] if old["settable"] and not new["settable"] else []
    found = [f"it is no longer a {base}" for base in old["bases"] if base not in new["bases"]]
    for name, default in old["fields"].items():
        if name not in new["fields"] | new["members"]:
            found.append(f"the field {name} is gone")
        elif default not in (None, new["fields"].get(name, default)):
            found.append(f"the default of {name} was {default}")
    if "tuple" in old["bases"] and list(old["fields"]) != list(new["fields"]):
        found.append("it no longer unpacks into the same fields")
    for name, member in old["members"].items():
        if name in new["members"]:
            found += [f"{name}: {reason}" for reason in breaks(member, new["members"][name])]
        elif "parameters" in member or name not in new["fields"]:
            found.append(f"{name} is gone")
    return found


def _broken_calls(old, new):
    """A signature may widen, so this asks whether each old call still binds, and to the same values."""
    kinds = {kind for _, kind, _ in new}
    by_name = {each[0]: each for each in new if each[1] not in (*VARIADIC, "POSITIONAL_ONLY")}
    by_position = [each for each in new if each[1] in POSITIONAL]
    matched = set()
    for position, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            if kind not in kinds:
                yield f"it no longer takes any further arguments as {name}"
            continue
        now = by_name.get(name)
        if kind in POSITIONAL:
            at_position = by_position[position] if position < len(by_position) else None
            if at_position is None or (kind != "POSITIONAL_ONLY" and at_position is not now):
                yield f"{name} is no longer parameter {position + 1}"
                continue
            now = at_position
        if now is None:
            if "VAR_KEYWORD" not in kinds:
                yield f"{name} is gone"
            continue
        matched.add(now[0])
        if default is not None and default != now[2]:
            yield f"the default of {name} was {default}"
    for name, kind, default in new:
        if default is None and kind not in VARIADIC and name not in matched:
            yield f"{name} is now required"


def describe_commands():
    """The arguments and flags of each command, by its words after `muss`."""
    from muss_rag.cli import main

    with mock.patch.object(TyperGroup, "main", autospec=True) as run:
        main([])
    return dict(_commands("muss", run.call_args.args[0]))


def _commands(words, command):
    described, position = {}, 0
    for each in command.params:
        facts = {"required": each.required, "default": _shown(each.default)}
        facts |= {"many": each.multiple or each.nargs == -1, "switch": getattr(each, "is_flag", False)}
        if each.param_type_name == "argument":
            position += 1
            described[f"argument {position}"] = facts
        else:
            described |= dict.fromkeys([*each.opts, *each.secondary_opts], facts)
    yield words, described
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(f"{words} {name}", subcommand)


def command_breaks(old, new):
    found = [f"{name} is now required" for name in new if new[name]["required"] and name not in old]
    for name, facts in old.items():
        now = new.get(name)
        if now is None:
            found.append(f"{name} is gone")
        elif now["required"] > facts["required"] or now["many"] < facts["many"]:
            found.append(f"{name} accepts less than it did")
        elif now["switch"] != facts["switch"]:
            found.append(f"{name} is no longer given in the same way")
        elif facts["default"] not in (None, "None", now["default"]):
            found.append(f"the default of {name} was {facts['default']}")
    return found
