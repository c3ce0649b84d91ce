import pytest

from tests.support.rigs import DEMO, PLAIN, write


@pytest.mark.parametrize(
    ("arguments", "text", "message"),
    [
        (["serve"], None, "rig.toml: cannot be read"),
        (["serve"], "[rigs\n", "line 1"),
        (["serve"], "", "rigs: is missing"),
        (["serve"], PLAIN, "rigs.lab.opcua: is missing"),
        (["serve", "--rig", "dmo"], DEMO, "Did you mean 'demo'?"),
        (["serve", "--host", "0.0.0.0"], DEMO, "--allow-unauthenticated"),
        (["serve", "--port", "0", "--database-url", "what"], DEMO, "not understood"),
        (["replay", "log.csv"], DEMO + PLAIN, "Choose with --rig from demo, lab"),
        (["replay", "log.csv"], PLAIN, "log.csv: cannot be read"),
    ],
)
def test_commands_refuse_without_a_traceback(kalpha, tmp_path, arguments, text, message):
    if text is not None:
        write(tmp_path / "rig.toml", text)
    result = kalpha(*arguments, "--config", "rig.toml")
    assert result.code == 1
    assert message in result.err
