from kalpha.config.rewriting import without_secrets
from tests.support.rigs import DEMO


def test_a_configuration_is_shown_without_its_secrets():
    server = '[server]\nport = 9\nnotify = ["json://a:tok3n@x"]\ndatabase_url = "postgresql://a:tok3n@x"\n'
    shown = without_secrets(server + DEMO)
    assert ("tok3n" in shown, "port = 9" in shown, shown.endswith(DEMO)) == (False, True, True)
    assert without_secrets(DEMO) == DEMO
