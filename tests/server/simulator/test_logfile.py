import pytest

from kalpha.config.loading import load


@pytest.mark.parametrize(
    ("flags", "inputs"),
    [
        ((), ["compressor", "superheat"]),
        (("--plant", "coil", "--fault", "frost"), ["compressor", "superheat", "run_time"]),
    ],
)
def test_a_written_log_gives_a_verified_map_with_no_edit(kalpha, tmp_path, flags, inputs):
    assert "R134a" in kalpha("simulate", "--out", "log.csv", *flags).out
    kalpha("init", "--log", "log.csv", "--refrigerant", "R134a", "--out", "rig.toml")
    (rig,) = load(tmp_path / "rig.toml").rigs.values()
    assert [axis.signal for axis in rig.gp.inputs] == inputs
    assert "The map is VERIFIED" in kalpha("replay", "log.csv", "--config", "rig.toml").out


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--out", "real.csv"), "exists, and was left as it is"),
        (("--out", "log.xlsx"), "ends with .csv"),
        (("--out", "log.csv", "--fault", "stuck"), "the only fault is frost"),
        (("--out", "log.csv", "--fault", "frost@60"), "the only fault is frost"),
        (("--out", "log.csv", "--plant", "lumped"), "Leave out --plant lumped"),
        (("--out", "log.csv", "--log", "real.csv"), "Leave out --log"),
    ],
)
def test_what_cannot_be_written_is_refused_and_no_file_changes(kalpha, tmp_path, flags, said):
    (tmp_path / "real.csv").write_text("measured")
    assert said in kalpha("simulate", *flags).err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("real.csv", "measured")
    ]
