"""Plain rows stand in for the ORM's objects, so they must offer all that those do."""

from types import FunctionType

import pytest

from app.live.intake.plain import ROW_CLASSES, PlainRow
from app.store.models import Base


def behaviour(cls):
    ours = [each for each in cls.__mro__ if each.__module__.startswith("app.")]
    return {
        name: member
        for each in ours
        for name, member in vars(each).items()
        if isinstance(member, property | FunctionType | staticmethod | classmethod) and not name.startswith("__")
    }


@pytest.mark.parametrize("model", sorted(Base.__subclasses__(), key=str), ids=lambda model: model.__name__)
def test_a_plain_row_has_the_very_methods_and_properties_of_its_model(model):
    assert behaviour(ROW_CLASSES.get(model, PlainRow)) == behaviour(model)


@pytest.mark.parametrize("model", ROW_CLASSES)
def test_a_models_fields_are_named_as_its_columns_are(model):
    """A plain row takes its attributes' names from the table."""
    assert {each.key for each in model.__mapper__.column_attrs} == set(model.__table__.columns.keys())
