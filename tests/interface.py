"""A description of the public interface, in plain JSON.

At a release, `python tests/interface.py > tests/fixtures/interface.json` pins it.
"""

import dataclasses
import inspect
import json

import gymnasium as gym
import typer
from gymnasium.envs.registration import load_env_creator

import onlinepi_gym
from onlinepi_gym.cli.app import app


def parameters(function):
    """List each parameter as "name kind", with "optional" added if it has a default."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name.startswith("_") or parameter.name == "self":
            continue
        words = [parameter.name, parameter.kind.name.lower()]
        is_variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if is_variadic or parameter.default is not parameter.empty:
            words.append("optional")
        found.append(" ".join(words))
    return found


def members(kind):
    """Yield the public members that the package itself gives a class."""
    for base in kind.__mro__:
        if base.__module__.startswith("onlinepi_gym"):
            names = [*vars(base), *inspect.get_annotations(base)]
            yield from (name for name in names if not name.startswith("_") or name == "__call__")


def describe():
    """Map every public name, command and env id to its parameters."""
    found = {}
    for name in onlinepi_gym.__all__:
        value = getattr(onlinepi_gym, name)
        is_protocol = name == "Context" or getattr(value, "_is_protocol", False)
        is_built_by_users = callable(value) and not is_protocol
        is_warning = isinstance(value, type) and issubclass(value, Warning)
        found[name] = parameters(value) if is_built_by_users and not is_warning else []
        for member in members(value) if isinstance(value, type) else ():
            attribute = getattr(value, member, None)
            is_method = inspect.isfunction(attribute) or inspect.ismethod(attribute)
            found[f"{name}.{member}"] = parameters(attribute) if is_method else []
    for field in dataclasses.fields(onlinepi_gym.limits):
        found[f"limits.{field.name}"] = []
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            for spelling in option.opts:
                found[f"onlinepi {name} {spelling}"] = []
    for env_id, spec in gym.registry.items():
        if env_id.startswith("OnlinePI/"):
            found[env_id] = parameters(load_env_creator(spec.entry_point))
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in describe().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
