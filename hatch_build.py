"""Builds the manual's site from docs/: for each wheel, and by `python hatch_build.py`."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
TOP_PAGES = ("CHANGELOG.md", "CONTRIBUTING.md")


class BrokenManual(Exception):
    pass


class ManualHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = TemporaryDirectory()
        if version == "editable":
            build_manual(ROOT, ROOT / "manual")
        else:
            site = Path(self._scratch.name, "manual")
            build_manual(ROOT, site)
            build_data["force_include"][str(site)] = "kalpha/manual"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def build_manual(root: Path, site: Path) -> None:
    """Replace the folder `site`. A broken link or anchor raises, and leaves it as it was."""
    with TemporaryDirectory() as scratch:
        project = Path(scratch)
        _gather(root, project)
        built = subprocess.run(
            [sys.executable, "-m", "zensical", "build", "--strict"],
            cwd=project,
            env=os.environ | {"PYTHONUTF8": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        faults = _links_to_no_file(project / "docs")
        if built.returncode:
            faults.append(re.sub(r"\x1b\[[\d;]*m", "", built.stdout))  # without its colours
        if faults:
            raise BrokenManual("\n".join([f"The manual in {root} cannot be built.", *faults]))
        (project / "site" / "404.html").unlink()  # its absolute links would miss a proxy's prefix
        for page in (project / "site").rglob("index.html"):
            _move_scripts_out(page, project / "site")
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(project / "site", site)


def _gather(root: Path, project: Path) -> None:
    """Copy what the pages link to into one folder, since the generator looks at no other."""
    docs = project / "docs"
    no_caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(root / "docs", docs)
    shutil.copytree(root / "examples", docs / "examples", ignore=no_caches)
    shutil.copy(root / "frontend" / "icon.svg", docs)
    shutil.copy(root / "zensical.toml", project)
    for package in (root / "server" / "kalpha", root / "estimator" / "rgpdkf"):
        shutil.copytree(package, project / package.name, ignore=no_caches)
    for name in TOP_PAGES:
        if (root / name).exists():
            shutil.copy(root / name, docs)
    for page in docs.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        page.write_text(re.sub(r"\]\((\.\./|docs/)", "](", text), encoding="utf-8")


def _links_to_no_file(docs: Path) -> list[str]:
    """The generator checks the links to pages and pictures, but not those to an example."""
    return [
        f"{page.name}: links to {target}, which is neither in docs/ nor in examples/."
        for page in sorted(docs.glob("*.md"))
        for target in re.findall(r"\]\(([\w./-]+)\)", page.read_text(encoding="utf-8"))
        if not (target.endswith(".md") or (docs / target).exists())
    ]


def _move_scripts_out(page: Path, site: Path) -> None:
    """The service's Content-Security-Policy lets no script run that stands in the page."""
    top = "../" * len(page.parent.relative_to(site).parts)

    def linked(script: re.Match[str]) -> str:
        code = script[1].encode()
        name = f"assets/javascripts/{hashlib.sha256(code).hexdigest()[:8]}.js"
        (site / name).write_bytes(code)
        return f'<script src="{top}{name}"></script>'

    html = page.read_text(encoding="utf-8")
    page.write_text(re.sub(r"(?s)<script>(.*?)</script>", linked, html), encoding="utf-8")


if __name__ == "__main__":
    try:
        build_manual(ROOT, ROOT / "manual")
    except BrokenManual as error:
        sys.exit(str(error))
