"""The public interface as plain data. For a release, freeze it beside the earlier ones:

python -m tests.promises.interface > tests/fixtures/interface-VERSION.json
"""

import dataclasses
import importlib
import inspect
import json

import typer

PACKAGES = ("distevo", "distevo.compat", "distevo.inputs", "objectives.probe", "objectives.mixer")
MODULES = {"objectives.network": ["Network", "NetworkError", "backpropagate", "xor"], "objectives.functions": None}
COMMANDS = {"distevo": "distevo.cli", "probe": "objectives.probe.command"}
# Only distevo makes these.
NEVER_CALLED = {"Trial", "Evaluation", "Result", "Result.of", "Comparison", "Prediction", "Calibration"}


def public_objects():
    for name in (*PACKAGES, *MODULES):
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError:  # a release that came before it
            continue
        defined = [key for key, item in vars(module).items() if getattr(item, "__module__", None) == name]
        for key in getattr(module, "__all__", None) or MODULES[name] or defined:
            if not key.startswith("_"):
                yield name, key, getattr(module, key)


def attributes(kind):
    """Its own, and not those that another library's class gives it."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("distevo", "objectives"))]
    names = {name for base in ours for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in names if not name.startswith("_"))


def parameters(name, item):
    """Each as its name, kind and default. None for what is not a function or a class of ours."""
    is_exception = inspect.isclass(item) and issubclass(item, Exception)
    if name in NEVER_CALLED or is_exception or not (inspect.isroutine(item) or inspect.isclass(item)):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else getattr(p.default, "__name__", repr(p.default))]
        for p in inspect.signature(item).parameters.values()
    ]


def interface():
    found = {}
    for module, name, item in public_objects():
        found[f"{module}.{name}"] = parameters(name, item)
        for attribute in attributes(item) if inspect.isclass(item) else ():
            found[f"{module}.{name}.{attribute}"] = parameters(f"{name}.{attribute}", getattr(item, attribute, None))
    for program, module in COMMANDS.items():
        group = typer.main.get_command(importlib.import_module(module).app)
        for name, command in {"": group, **group.commands}.items():
            found[f"{program} {name}".strip()] = [
                [flag, "KEYWORD_ONLY" if flag[0] == "-" else "POSITIONAL_ONLY", None if p.required else str(p.default)]
                for p in command.params
                for flag in p.opts
            ]
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(item)}" for name, item in interface().items()) + "\n}")
