"""What is shipped. No container is built: Compose's commands run as plain processes."""

import json
import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import yaml

import hatch_build
from tests.support.running import Running, Service, free_port, until

ROOT = Path(__file__).parents[2]
COMPOSE = (ROOT / "docker-compose.yml").read_text()
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_the_wheel_has_every_file_and_only_two_packages(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    names = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"kalpha", "rgpdkf"}
    for folder, inside in {
        "server": "",
        "estimator": "",
        "frontend": "kalpha/frontend/",
        "migrations": "kalpha/migrations/",
    }.items():
        files = [p for p in (ROOT / folder).rglob("*.*") if "__pycache__" not in p.parts]
        assert {f"{inside}{path.relative_to(ROOT / folder)}" for path in files} <= names
        assert f"!{folder}\n" in (ROOT / ".dockerignore").read_text()
    pages = [page.stem for page in (ROOT / "docs").glob("*.md") if page.stem != "index"]
    built = ["index.html", "search.json", *(f"{page}/index.html" for page in pages)]
    assert {f"kalpha/manual/{name}" for name in built} <= names
    for source in ("docs", "examples", "hatch_build.py", "zensical.toml", *hatch_build.TOP_PAGES):
        assert f"!{source}\n" in (ROOT / ".dockerignore").read_text()


def test_compose_has_health_checks_volumes_and_no_default_secret():
    compose = yaml.safe_load(COMPOSE)
    for service in compose["services"].values():
        assert service["healthcheck"]["test"][0] == "CMD"
        assert {volume.split(":")[0] for volume in service.get("volumes", ())} <= set(
            compose["volumes"]
        )
        for name, value in service.get("environment", {}).items():
            assert "PASSWORD" not in name or value.startswith("${POSTGRES_PASSWORD:?")
    assert int(re.search(r"(?m)^USER (\d+)", DOCKERFILE)[1]) > 0


def test_composes_commands_and_environment_make_a_working_service(
    kalpha, tmp_path, postgres, monkeypatch
):
    port, plc_port = free_port(), free_port()
    local = {
        r"postgresql://\S+": postgres.new_database(),
        r"\$\{\w+:-([^}]*)\}": r"\1",
        r"\$\{POSTGRES_PASSWORD[^}]*\}": "chosen",
        r"0\.0\.0\.0|(?<=//)simulator": "127.0.0.1",
        r"/etc/kalpha\.toml": str(tmp_path / "kalpha.toml"),
        r"=/data\b": f"={tmp_path}",
        r"\b(8000|4840|5432)\b": lambda m: str(
            {"8000": port, "4840": plc_port, "5432": postgres.port}[m[1]]
        ),
    }
    compose, dockerfile = COMPOSE, DOCKERFILE
    for pattern, replacement in local.items():
        compose, dockerfile = (re.sub(pattern, replacement, text) for text in (compose, dockerfile))
    services = yaml.safe_load(compose)["services"]
    assert json.loads(re.search(r"ENTRYPOINT (.*)", dockerfile)[1]) == ["kalpha"]
    assert kalpha(*shlex.split(re.search(r"RUN kalpha (.*)", dockerfile)[1])).code == 0
    for pair in re.search(r"ENV (.*)", dockerfile)[1].split():
        monkeypatch.setenv(*pair.split("="))

    def healthy(name):
        _, tool, *arguments = services[name]["healthcheck"]["test"]
        program = sys.executable if tool == "python" else postgres.tools / tool
        return (
            subprocess.run(
                [program, *arguments], capture_output=True, env=os.environ | {"no_proxy": "*"}
            ).returncode
            == 0
        )

    assert [healthy(name) for name in services] == [False, True, False]
    with Running(*services["simulator"]["command"]):
        for pair in services["kalpha"]["environment"].items():
            monkeypatch.setenv(*pair)
        assert "there is no token" in kalpha(*services["kalpha"]["command"]).err
        token = kalpha("token", "create", "ada", "--role", "operator").out.strip()
        with Service(*services["kalpha"]["command"]) as service:
            assert service.api.get("/rigs").status_code == 401
            service.api.headers["Authorization"] = f"Bearer {token}"
            service.after_frames(10)
            assert service.snapshot()["actor"] == "ada"
            until(lambda: all(map(healthy, services)))
            service.process.terminate()
            assert service.process.wait(20) == 0
