import pytest

from kalpha.config.loading import load
from kalpha.errors import KalphaError
from tests.support.rigs import PAPER as DEMO
from tests.support.rigs import PLAIN, write

LINK = 'counter = "nsu=urn:kalpha:simulator;s=Counter"'


@pytest.mark.parametrize(
    ("old", "new", "key", "advice"),
    [
        ("volume =", "volum =", "evaporator.volum", "Did you mean 'volume'?"),
        ('volume = "40 L"', "", "evaporator.volume", "is missing"),
        ('"40 L"', "0.04", "evaporator.volume", 'like "0.02 m^3"'),
        ('"40 L"', '"40"', "evaporator.volume", "with its unit"),
        ('"40 L"', '"0,04 m^3"', "evaporator.volume", "decimal point"),
        ('"40 L"', '"40 kg"', "evaporator.volume", "cannot be converted to m^3"),
        ('"40 L"', '"-40 L"', "evaporator.volume", "must be positive"),
        ('"40 L"', '"4 m^9^9^9"', "evaporator.volume", "not a known unit"),
        ('"R134a"', '"R134b"', "evaporator.refrigerant", "Did you mean 'R134"),
        ('Pressure", unit = "bar"', 'Pressure", unit = "K"', "evaporator_pressure.unit", '"Pa"'),
        ('Pressure", unit = "bar"', 'Pressure"', "evaporator_pressure.unit", "is missing"),
        ('"degC"', '"Celcius"', "outlet_temperature.unit", "not a known unit"),
        ('"degC"', '"degC", gauge = true', "outlet_temperature.gauge", "only a pressure"),
        ("source_temperature =", "source_temperatur =", "signals", "'source_temperatur'"),
        ('signal = "compressor"', 'signal = "compresor"', "gp.inputs[0].signal", "'compressor'"),
        ('"kJ/kg"', '"K"', "gp.inputs[1].unit", "cannot be converted"),
        ("[30, 70]", "[70, 30]", "gp.inputs[0].range", "lower < upper"),
        ("points = 5", "points = 1", "gp.inputs[0].points", "equal to 2"),
        ("points = 5", "points = 50", "gp.inputs", "limit is 1,300"),
        ("length_scale = 2.0", "length_scale = 90", "gp", "or less"),
        ("prior_std = 0.3", 'prior_std = "0.3"', "gp.prior_std", "without quotes"),
        ("prior_std = 0.3", "prior_std = nan", "gp.prior_std", "finite"),
        ("opc.tcp://", "http://", "opcua.endpoint", "opc.tcp://plc:4840"),
        (LINK, 'counter = "Counter"', "opcua.counter", "kalpha browse"),
        (LINK, 'security = "Basic256Sha256"', "opcua.server_certificate", "pose as the PLC"),
        (LINK, 'username = "a"\npassword_env = "B"', "opcua.security", "encrypted link"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(tmp_path, old, new, key, advice):
    path = write(tmp_path / "rig.toml", DEMO, (old, new))
    with pytest.raises(KalphaError) as mistake:
        load(path)
    first = str(mistake.value).splitlines()[0]
    assert first.startswith(f"{path}: rigs.demo.")
    assert f".{key}: " in first
    assert advice in first


@pytest.mark.parametrize("line", [f'{LINK}\npassword = "hunter2"', "opc.tcp://me:hunter2@"])
def test_a_password_in_the_wrong_place_is_not_repeated(tmp_path, line):
    path = write(tmp_path / "rig.toml", DEMO, (LINK if LINK in line else "opc.tcp://", line))
    with pytest.raises(KalphaError, match="password_env") as mistake:
        load(path)
    assert "hunter2" not in str(mistake.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = PLAIN.replace("degC", "°C")
    (tmp_path / "saved.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert load(tmp_path / "saved.toml") == load(write(tmp_path / "clean.toml", text))
