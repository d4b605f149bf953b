import pytest

from app.gateway.meter import measurements
from tests.wire import sample

POWER, CURRENT = "Power.Active.Import", "Current.Import"


def read(*samples):
    (measurement,) = measurements([{"timestamp": "2030-01-05T10:00:00Z", "sampledValue": list(samples)}])
    return measurement


@pytest.mark.parametrize(
    ("samples", "energy_wh"),
    [
        ([sample("1500")], 1500),
        ([sample(" 0001.5 ", unit="kWh")], 1500),
        ([sample(15, unitOfMeasure={"unit": "kWh", "multiplier": -1})], 1500),
        ([sample("")], None),
        ([sample("NaN")], None),
        ([sample("5", "Energy.Invented")], None),
        ([sample("5", unit="varh")], None),
        ([sample("1234", format="SignedData")], None),
        ([sample("OCMF|{}|{}"), sample("7")], 7),
        ([sample(7, signedMeterValue={"signedMeterData": "x"})], 7),
        ([sample("1", phase="L1"), sample("2", phase="L2")], 3),
        ([sample("1", phase="L1"), sample("2", phase="L2"), sample("4")], 4),
        ([sample("900"), sample("0", context="Transaction.Begin")], 900),
        ([sample("900", location="Outlet"), sample("5000", location="Inlet")], 900),
        ([sample(49.9, "Frequency", unit="Hz"), sample(12)], 12),
    ],
)
def test_energy_is_read_whatever_its_form(samples, energy_wh):
    assert read(*samples).energy_wh == (energy_wh and pytest.approx(energy_wh))


def test_power_is_the_total_or_else_the_sum_of_the_phases():
    phases = [sample("2.3", POWER, phase="L1-N", unit="kW"), sample("2.2", POWER, phase="L2-N", unit="kW")]
    assert read(*phases).power_w == pytest.approx(4500)
    assert read(*phases, sample("4400", POWER)).power_w == 4400


def test_current_stays_per_phase_and_the_neutral_overwrites_nothing():
    samples = [sample(amps, CURRENT, phase=phase) for amps, phase in (("16", "L1-N"), ("6", "L3"), ("9", "N"))]
    assert read(*samples, sample("20", "Current.Offered")).amps == (16, None, 6)


def test_entries_with_one_timestamp_are_one_measurement():
    entries = [
        {"timestamp": "2030-01-05T10:00:00Z", "sampledValue": [each]} for each in (sample("5"), sample("7", POWER))
    ]
    assert [(each.energy_wh, each.power_w) for each in measurements(entries)] == [(5, 7)]


@pytest.mark.parametrize("junk", [None, 5, "x", [None], [{"sampledValue": 3}], [{"sampledValue": [[]]}]])
def test_junk_is_no_measurement(junk):
    assert measurements(junk) == ()
