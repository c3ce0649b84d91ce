import pytest

from kalpha.config.rewriting import without_secrets
from tests.support.rigs import DEMO


def test_a_configuration_is_shown_without_its_secrets():
    server = '[server]\nport = 9\nnotify = ["json://a:tok3n@x"]\ndatabase_url = "postgresql://a:tok3n@x"\n'
    shown = without_secrets(server + DEMO)
    assert ("tok3n" in shown, "port = 9" in shown, shown.endswith(DEMO)) == (False, True, True)
    assert without_secrets(DEMO) == DEMO


@pytest.mark.parametrize(
    "lines",
    [
        '# notify = ["mailtos://lab:tok3n@example.org"]',
        '# notify = [\n#   "slack://tok3n/alarms",\n# ]',
        'notify = [\n  # "slack://tok3n/alarms",\n]',
        'notify = []  # was "json://a:my tok3n@x"',
        "#database_url='postgresql+psycopg://a:tok3n@x'",
        'notfy = ["https://example.org/hook?key=tok3n"]',
        '# endpoint = "opc.tcp://kalpha:tok3n@plc"',
        'password = "tok3n"',
        'password_env = "tok3n"',
        'password_file = "a.txt"  # the password is tok3n',
        "# Kennwort der SPS: tok3n",
        "# PGPASSWORD=tok3n kalpha serve",
        "# the wall screen's token: tok3n",
    ],
)
def test_a_secret_is_not_shown_in_a_comment_or_under_a_wrong_key(lines):
    shown = without_secrets(f"[server]\n{lines}\nport = 9\n{DEMO}")
    assert "tok3n" not in shown
    assert shown.endswith(f"port = 9\n{DEMO}")


def test_what_only_looks_like_a_secret_is_shown():
    text = """
        counter = "nsu=http://www.siemens.com/simatic-s7-opcua;s=Counter"
        password_file = "plc-password.txt"
        allow_unencrypted_password = true
    """
    assert without_secrets(text) == text
