"""A strategy's name in a body. It is checked when it is given, and not when it is read back from the database."""

from typing import Annotated, Any

from pydantic import ValidatorFunctionWrapHandler, WrapValidator

from optimizer.strategies import Stored, strategy_names


def _keep_stored(value: object, as_text: ValidatorFunctionWrapHandler) -> object:
    return value if isinstance(value, Stored) else as_text(value)


StrategyName = Annotated[str, WrapValidator(_keep_stored)]


def list_strategies(schema: dict[str, Any]) -> None:
    """For a field's `json_schema_extra`, so that packages are looked for only once the API is described."""
    schema["examples"] = strategy_names()
