"""Writes down what one version offers to outside programs, as JSON. `surface.py` runs it in that version's folder.

    python describe.py OUTPUT [EARLIER]

Alone, it lists the version's own modules and names. Given an earlier version's description, it looks up that one's,
so that a name counts wherever it now lives. It imports nothing from `tests`, and our code only by released paths.
"""

import ast
import dataclasses
import dis
import enum
import inspect
import json
import linecache
import sys
from importlib import import_module
from pathlib import Path
from unittest.mock import MagicMock

import typer
from fastapi.routing import iter_route_contexts
from prometheus_client import REGISTRY
from prometheus_client.parser import text_string_to_metric_families

PACKAGES = ("app", "optimizer", "simulator", "workers")

offered = set()
"""Each thing that a program may use, as a line of text."""
demanded = {}
"""Each thing that a program must give, with the thing that it must be given to."""
calls = {}
"""The parameters of each thing that can be called, as [name, kind, is required]."""


def describe_routes():
    settings = import_module("app.settings").load_settings()
    app = import_module("app.server").create_app(import_module("app.runtime").Runtime.of(settings))
    for route in iter_route_contexts(app.routes):
        for method in route.methods or [type(route.original_route).__name__]:
            offered.add(f"route {method} {route.path}")
    document = app.openapi()
    schemas = document["components"]["schemas"]
    offered.update(f"schema {name}" for name in schemas)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            describe_operation(f"route {method.upper()} {path}", operation, schemas)


def describe_operation(route, operation, schemas):
    # Generated clients name their methods by it.
    offered.add(f"{route} is called {operation['operationId']}")
    for parameter in operation.get("parameters", []):
        label = f"{route} {parameter['in']} {parameter['name']}"
        describe_value(label, parameter["schema"], schemas, is_request=True)
        if parameter.get("required"):
            demanded[label] = route
    body = operation.get("requestBody", {})
    if body.get("required"):
        demanded[f"{route} request"] = route
    for media_type, content in body.get("content", {}).items():
        describe_value(f"{route} request {media_type} $", content.get("schema", {}), schemas, is_request=True)
    for status, response in operation["responses"].items():
        offered.add(f"{route} {status}")
        for media_type, content in response.get("content", {}).items():
            describe_value(f"{route} {status} {media_type} $", content.get("schema", {}), schemas, is_request=False)


def describe_value(label, schema, schemas, *, is_request, within=()):
    """A JSON value, and all that is inside it. `within` names the schemas around it, as one may contain itself."""
    offered.add(label)
    if name := schema.get("$ref", "").rpartition("/")[2]:
        if name in within:
            return
        schema, within = schemas[name], (*within, name)
    # A reply that is no longer ever null breaks nobody.
    if "type" in schema and (is_request or schema["type"] != "null"):
        offered.add(f"{label} may be of type {schema['type']}")
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        offered.add(f"{label} may be {value!r}")
    for field in schema.get("required", []):
        if is_request:
            demanded[f"{label}.{field}"] = label
        else:
            offered.add(f"{label}.{field} is always there")
    inner = [(label, each) for way in ("anyOf", "oneOf", "allOf") for each in schema.get(way, [])]
    inner += [(f"{label}.{field}", each) for field, each in schema.get("properties", {}).items()]
    inner += [(f"{label}[{at}]", each) for at, each in enumerate(schema.get("prefixItems", []))]
    inner += [(f"{label}[{way}]", schema.get(way)) for way in ("items", "additionalProperties", "propertyNames")]
    for inner_label, each in inner:
        if isinstance(each, dict):
            describe_value(inner_label, each, schemas, is_request=is_request, within=within)


def describe_command(label, command):
    offered.add(label)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        is_argument = parameter in arguments
        flags = [f"argument {arguments.index(parameter) + 1}"] if is_argument else parameter.opts
        for flag in (*flags, *parameter.secondary_opts):
            offered.add(f"{label} {flag}")
            offered.add(f"{label} {flag} takes {'no' if getattr(parameter, 'is_flag', False) else 'a'} value")
            offered.update(f"{label} {flag} may be {each}" for each in parameter.type_descriptor.choices or ())
        if parameter.required:
            demanded[f"{label} {flags[0]}"] = label
    for name, each in getattr(command, "commands", {}).items():
        describe_command(f"{label} {name}", each)


def describe_settings():
    settings = import_module("app.settings").Settings
    offered.add("the environment")
    for name, field in settings.model_fields.items():
        label = f"setting {settings.model_config['env_prefix']}{name.upper()}"
        offered.add(label)
        if field.is_required():
            demanded[label] = "the environment"


def describe_tasks():
    for name, task in import_module("workers.tasks").app.tasks.items():
        if not name.startswith("celery."):
            offered.add(f"task {name}")
            describe_call(f"task {name}", task.run)


def describe_metrics():
    # With no sites, the gauges have their names and no values.
    no_rows = MagicMock(**{"scalar.return_value": 0})
    text = import_module("app.upkeep.gauges").exposition(no_rows).decode()
    for family in text_string_to_metric_families(text):
        if family.name.startswith("chargeloom_"):
            offered.add(f"metric {family.name}, a {family.type}")
    for name, collector in REGISTRY._names_to_collectors.items():
        offered.update(f"metric {name} by {label}" for label in getattr(collector, "_labelnames", ()))


def own_modules():
    """The public names of each module: those that it defines, and those that a package takes from its own modules."""
    modules = {}
    for path in sorted(path for package in PACKAGES for path in Path(package).rglob("*.py")):
        module = ".".join(path.with_suffix("").parts).removesuffix(".__init__")
        names = names_bound(ast.parse(path.read_text()).body, module)
        modules[module] = sorted({name for name in names if not name.startswith("_")})
    return modules


def names_bound(statements, module):
    for node in statements:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (each for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store))
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from (each.id for each in stored if any(each in ast.walk(target) for target in targets))
        elif isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith(f"{module}."):
            yield from (each.asname or each.name for each in node.names)


def describe_module(path, names):
    if path.endswith(".__main__"):
        # Importing it would run it.
        if Path(*path.split(".")).with_suffix(".py").exists():
            offered.add(f"module {path}")
        return
    try:
        module = import_module(path)
    except ModuleNotFoundError:
        return
    offered.add(f"module {path}")
    for name in names:
        if hasattr(module, name):
            label, value = f"name {path}:{name}", getattr(module, name)
            offered.add(label)
            if inspect.isclass(value) and is_ours(value):
                describe_class(label, value)
            elif inspect.isroutine(inspect.unwrap(value)) and is_ours(value):
                describe_call(label, value)


def is_ours(value):
    return (getattr(value, "__module__", None) or "").partition(".")[0] in PACKAGES


def describe_class(label, cls):
    ours = [each for each in cls.__mro__ if is_ours(each)]
    offered.update(f"{label} is a {each.__name__}" for each in cls.__mro__ if issubclass(each, BaseException))
    members = {name for each in ours for name in (*vars(each), *inspect.get_annotations(each), *set_on_self(each))}
    for name in members:
        if name.startswith("_") and name not in ("__call__", "__iter__", "__len__", "__getitem__", "__enter__"):
            continue
        offered.add(f"{label}.{name}")
        member = inspect.getattr_static(cls, name, None)
        if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            describe_call(f"{label}.{name}", getattr(cls, name))
        else:
            offered.add(f"{label}.{name} is read without a call")
    if issubclass(cls, enum.Enum):
        offered.update(f"{label} has the value {each.value!r}" for each in cls)
    elif hasattr(cls, "model_fields"):
        calls[label] = [[name, "KEYWORD_ONLY", field.is_required()] for name, field in cls.model_fields.items()]
    elif issubclass(cls, tuple):
        offered.add(f"{label} unpacks as {', '.join(getattr(cls, '_fields', ()))}")
        describe_call(label, cls)
    elif dataclasses.is_dataclass(cls) or not issubclass(cls, BaseException | dict) or "__init__" in members:
        describe_call(label, cls)


def set_on_self(cls):
    """The attributes that its methods give to an instance."""
    for method in vars(cls).values():
        if inspect.isfunction(method):
            stores = (each for each in dis.get_instructions(method) if each.opname == "STORE_ATTR")
            yield from (each.argval for each in stores if is_on_self(method, each))


def is_on_self(method, store):
    line = linecache.getline(method.__code__.co_filename, store.positions.lineno or 0)
    return line[store.positions.col_offset :].startswith(f"self.{store.argval}")


def describe_call(label, function):
    offered.add(f"{label} is {'awaited' if inspect.iscoroutinefunction(function) else 'called'}")
    parameters = inspect.signature(function).parameters.values()
    calls[label] = [[each.name, each.kind.name, is_required(each)] for each in parameters]


def is_required(parameter):
    return parameter.default is parameter.empty and not parameter.kind.name.startswith("VAR_")


def main(output, earlier=None):
    assert Path(import_module("app").__file__).is_relative_to(Path.cwd()), "another version was imported"
    modules = json.loads(Path(earlier).read_text())["modules"] if earlier else own_modules()
    for path, names in modules.items():
        describe_module(path, names)
    describe_routes()
    describe_command("command chargeloom", typer.main.get_command(import_module("app.cli.main").cli))
    describe_settings()
    describe_tasks()
    describe_metrics()
    description = {"modules": modules, "offered": sorted(offered), "demanded": demanded, "calls": calls}
    Path(output).write_text(json.dumps(description))


if __name__ == "__main__":
    main(*sys.argv[1:])
