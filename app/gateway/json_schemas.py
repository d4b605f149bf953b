"""Checks OCPP payloads against the standard's JSON schemas, which come from the `ocpp` package."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import jsonschema_rs

from app.gateway.frames import Payload


@dataclass(frozen=True)
class Schemas:
    folder: str
    request_suffix: str

    def knows(self, action: str) -> bool:
        return f"{action}Response" in _names(self.folder)

    def request_fault(self, action: str, payload: Payload) -> str | None:
        return _fault(_validator(self.folder, action + self.request_suffix), payload)

    def response_fault(self, action: str, payload: Payload) -> str | None:
        return _fault(_validator(self.folder, f"{action}Response"), payload)


@cache
def _names(folder: str) -> frozenset[str]:
    return frozenset(file.name.removesuffix(".json") for file in (files("ocpp") / folder / "schemas").iterdir())


@cache
def _validator(folder: str, name: str) -> jsonschema_rs.Validator:
    schema = json.loads((files("ocpp") / folder / "schemas" / f"{name}.json").read_text(encoding="utf-8-sig"))
    return jsonschema_rs.validator_for(schema, validate_formats=True)


def _fault(validator: jsonschema_rs.Validator, payload: Payload) -> str | None:
    """Where and how a payload breaks its schema. The value is left out, as it could be someone's token."""
    try:
        if validator.is_valid(payload):
            return None
        validator.validate(payload)
    except jsonschema_rs.ValidationError as error:
        return f"{'.'.join(map(str, error.instance_path)) or 'the payload'} breaks the rule {error.schema_path[-1]!r}"
    except ValueError:
        pass
    return "the payload is not plain JSON"
