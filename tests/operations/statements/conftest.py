import pytest

from tests.operations.statements.office import Office


@pytest.fixture
def office(migrated):
    """Energy costs it 0.20 a kWh. Tags A and B are of drivers in sales, and C of one in support."""
    site = Office(migrated)
    site.tariff()
    for name, department in (("a", "sales"), ("b", "sales"), ("c", "support")):
        site.driver(name, name.upper(), label=f"Driver {name.upper()}", department=department)
    return site
