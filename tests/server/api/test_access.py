"""Tokens and roles, on a service whose PLC is off."""

import re
import subprocess
import sys
from contextlib import closing

import httpx
import pytest
from fastapi.routing import iter_route_contexts
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from kalpha.api.access import Access
from kalpha.api.app import create_app
from kalpha.config.schema import ServerConfig
from kalpha.service.core import Service as Core
from kalpha.service.settings import Source
from kalpha.store import tokens
from kalpha.store.database import Database, default_url
from tests.support.rigs import DEMO, write
from tests.support.running import Service, free_port

PUBLIC = {"/", "/session", "/healthz", "/readyz", "/static", "/vendor/{name}"}
PUBLIC |= {"/manual", "/manual/{path:path}"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    config = write(folder / "rig.toml", DEMO, (":4840", f":{free_port()}"))
    with closing(Database(default_url(folder))) as database:
        secrets = {
            role: tokens.create(database, f"an {role}", role) for role in ("viewer", "operator")
        }
        serve = (
            "serve",
            "--config",
            config,
            "--port",
            0,
            "--data-dir",
            folder,
            "--allowed-host",
            "lab.test",
        )
        with Service(*serve) as service:
            service.secrets, service.folder = secrets, folder
            service.api.headers.update(bearer(secrets["operator"]))
            service.snapshot()
            app = create_app(
                Core({}, database, folder),
                Source("", file=None),
                ServerConfig(),
                Access(database, exposed=True, waived=False),
            )
            service.routes = [
                (method, route.path)
                for route in iter_route_contexts(app.routes)
                for method in getattr(route, "methods", None) or ["GET"]
            ]
            yield service


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def filled(path):
    return re.sub(
        r"\{(\w+)[^}]*\}", lambda name: {"rig": "demo", "kind": "link"}.get(name[1], "1"), path
    )


def live(service, **headers):
    url = f"{service.url.replace('http', 'ws')}/api/v1/rigs/demo/live"
    return connect(url, proxy=None, additional_headers=headers)


@pytest.mark.parametrize("headers", [{}, bearer("kalpha_wrong"), {"Cookie": "kalpha=x"}])
def test_nothing_but_sign_in_files_and_health_answers_without_a_token(guarded, headers):
    assert {"/api/v1/rigs/{rig}/deploy", "/metrics", "/openapi.json"} < {
        path for _, path in guarded.routes
    }
    answering = {
        path
        for method, path in guarded.routes
        if guarded.root.request(method, filled(path), headers=headers).status_code != 401
    }
    assert answering - {"/static"} == PUBLIC - {"/static"}
    assert guarded.root.get("/static/js/main.js").status_code == 200
    with pytest.raises(InvalidStatus):
        live(guarded, **headers).close()


def test_a_viewer_sees_everything_and_changes_nothing(guarded):
    before = guarded.events(kind=["snapshot", "learning", "reset", "edit"])
    for method, path in guarded.routes:
        if path not in PUBLIC:
            answer = guarded.root.request(
                method, filled(path), headers=bearer(guarded.secrets["viewer"])
            )
            reads = method in ("GET", "HEAD") or path.endswith("/predict")
            assert (answer.status_code in (401, 403)) != reads, (method, path)
    assert guarded.events(kind=["snapshot", "learning", "reset", "edit"]) == before
    assert before[0]["actor"] == "an operator"


def test_a_browser_signs_in_once_until_its_token_is_revoked(guarded, kalpha):
    secret = kalpha("token", "create", "Ada L.", "--data-dir", guarded.folder).out.strip()
    assert secret.encode() not in (guarded.folder / "kalpha.db").read_bytes()
    with httpx.Client(base_url=guarded.url, trust_env=False) as browser:
        assert browser.post("/session", json={"token": "wrong"}).status_code == 401
        cookie = browser.post("/session", json={"token": secret}).headers["set-cookie"]
        assert "HttpOnly" in cookie and "SameSite=strict" in cookie
        assert browser.get("/session").json() == {
            "name": "Ada L.",
            "role": "viewer",
            "signed_in": True,
        }
        with live(guarded, Cookie=cookie.partition(";")[0]) as socket:
            socket.recv(10)
            assert kalpha("token", "revoke", "Ada L.", "--data-dir", guarded.folder).code == 0
            with pytest.raises(ConnectionClosed, match="no longer valid"):
                for _ in range(100):
                    socket.recv(10)
        assert browser.get("/api/v1/rigs").status_code == 401
    listed = kalpha("token", "list", "--data-dir", guarded.folder).out
    assert re.search(r"Ada L\. +viewer .* UTC .* UTC", listed)
    assert secret not in listed + guarded.output
    assert "already" in kalpha("token", "create", "an viewer", "--data-dir", guarded.folder).err


def test_revoking_the_last_token_does_not_open_the_door(tmp_path):
    with closing(Database(default_url(tmp_path))) as database:
        assert not Access(database, exposed=False, waived=False).needs_token
        tokens.create(database, "ada", "viewer")
        tokens.revoke(database, "ada")
        assert Access(database, exposed=False, waived=False).needs_token


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "lab.test", "Origin": "https://lab.test"}, 200),
        ({"Origin": "https://lab.test"}, 200),
        ({"Host": "lab.test", "Origin": "https://lab.test:8443"}, 403),
        ({"Host": "other.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:1"}, 403),
    ],
)
def test_only_its_own_names_are_served(guarded, headers, code):
    answer = guarded.api.get("/rigs", headers=headers)
    assert answer.status_code == code
    assert "default-src 'self'" in answer.headers["content-security-policy"]


def test_generated_requests_meet_no_server_error(guarded, tmp_path):
    command = [
        *(
            sys.executable,
            "-m",
            "schemathesis.cli",
            "--config-file",
            "settings.toml",
            "run",
            f"{guarded.url}/openapi.json",
        ),
        *(
            "--header",
            f"Authorization: Bearer {guarded.secrets['operator']}",
            "--checks",
            "not_a_server_error",
        ),
        *(
            "--seed",
            "1",
            "--max-examples",
            "15",
            "--phases",
            "coverage,fuzzing",
            "--generation-database",
            "none",
        ),
    ]
    # Mostly with names that exist, or every request would end at 404.
    write(tmp_path / "settings.toml", '[parameters]\n"path.rig" = "demo"\n')
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert int(re.search(r"(\d+) generated", result.stdout)[1]) > 300
    assert "Traceback" not in guarded.output
