"""OCPP 2.1. All that we use of it is 2.0.1, but for discharge."""

from dataclasses import replace

from app.gateway import v201
from app.gateway.json_schemas import Schemas
from app.gateway.v21.handlers import handles

DIALECT = replace(
    v201.DIALECT,
    protocol="ocpp2.1",
    schemas=Schemas("v21", request_suffix="Request"),
    handlers=handles,
    discharges=True,
)
