"""`replay` of a part of a recording or a log."""

from datetime import UTC, datetime

import pytest

from kalpha.maps import modelfile
from tests.support.recorded import FROST, RIGHT, START, record
from tests.support.rigs import PLAIN, edit, rig_of, steady, write, write_log

pytestmark = pytest.mark.slow


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def test_a_recording_is_learned_anew_without_what_is_left_out(kalpha, tmp_path):
    folder, live = record(tmp_path, RIGHT)
    assert kalpha("replay", folder, "--require", "verified").code == 4
    assert modelfile.read(tmp_path / "model.json").learned.weights.tolist() == live.weights.tolist()
    frost = f"{iso(FROST[0])}/{iso(FROST[1])}"
    flags = "--since", iso(START + 100), "--leave-out", frost, "--require", "verified"
    result = kalpha("replay", folder, *flags)
    assert (result.code, "of 8,000 frames" in result.out) == (0, True)
    model = modelfile.read(tmp_path / "model.json")
    assert model.source["learned_from"]["start"] == iso(START + 100)
    assert model.written["evaporator.min_mass_flow"] == "2 g/s"


def test_signals_whose_nodes_were_mixed_up_are_taken_by_their_nodes(kalpha, tmp_path):
    folder, _ = record(tmp_path, RIGHT)
    swaps = ("OutletTemp", "Other"), ("SourceTemp", "OutletTemp"), ("Other", "SourceTemp")
    config = write(tmp_path / "rig.toml", edit(RIGHT, *swaps))
    said = kalpha("replay", folder, "--config", config, "--fresh", "--until", START + 60)
    assert "outlet_temperature was taken from what was recorded as source_temp" in "".join(said[1:])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--since", "10", "--until", "49"], "Learned from 39 of 40 frames"),
        (["--leave-out", "20/20.5", "--leave-out", "50/69"], "Learned from 76 of 79 frames"),
        (["--since", "500"], "has no frames in the time that was chosen"),
        (["--since", "9", "--until", "3"], "--since 9 is not before --until 3"),
        (["--leave-out", "20-30"], "with a slash"),
        (["--leave-out", "30/20"], "does not end after it starts"),
        (["--leave-out", "noon/1"], "'noon' is not a time"),
    ],
)
def test_a_log_takes_ranges_in_its_own_seconds(kalpha, tmp_path, flags, words):
    log = write_log(tmp_path / "log.csv", rig_of(PLAIN), [steady()] * 100)
    result = kalpha("replay", log, "--config", write(tmp_path / "rig.toml", PLAIN), *flags)
    assert words in (result.out if words.startswith("Learned") else result.err)
