"""What `kalpha setup` holds between requests: one file, and the PLC or log that it is made from."""

import asyncio
import dataclasses
import math
import os
from collections.abc import Iterable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from kalpha.commissioning.page import connection
from kalpha.commissioning.page.connection import Login
from kalpha.commissioning.page.logger import logger_table
from kalpha.commissioning.page.shelf import Uploads, logs_near
from kalpha.commissioning.page.typed import as_written
from kalpha.commissioning.physics.judgement import judge
from kalpha.commissioning.proposal.completion import propose
from kalpha.commissioning.proposal.draft import Draft
from kalpha.commissioning.proposal.existing_file import draft_of, rig_table
from kalpha.commissioning.proposal.file_text import (
    LOGIN_KEYS,
    columns_of,
    rig_of,
    stated_units,
    write,
)
from kalpha.commissioning.proposal.plc import LivePlc
from kalpha.commissioning.proposal.survey import Survey, of_log
from kalpha.config.loading import require_devices
from kalpha.config.rewriting import files_named, without_secrets
from kalpha.devices.opcua import failures
from kalpha.devices.opcua.session import Session
from kalpha.errors import KalphaError, NotFound
from kalpha.files import read_text, require_writable, write_bytes
from kalpha.logs.channels import Request


class Check(BaseModel):
    facts: list[tuple[str, str]] = []
    findings: list[str] = []
    unusual: list[str] = []
    remarks: list[str] = []
    guesses: list[str] = []
    """The signals whose tag or unit is not confirmed. The physics can fit wrong ones too."""
    incomplete: str = ""
    """Why there is nothing to check yet."""
    values: dict[str, float] = {}
    """Each signal's raw value in the row that was judged."""


class Workbench:
    """It reads logs only from the working folder, and writes only beside its one file."""

    def __init__(
        self, path: Path, rig: str | None, data_dir: Path, scratch: Path, log: Path | None
    ) -> None:
        self.path, self.data_dir, self.scratch = path, data_dir, scratch
        self.rig = rig_table(self.existing() or "", path, rig)[0]
        self.given_log = log
        self.request: Request | None = None
        """Of the log that is open."""
        self.draft: Draft | None = None
        """The latest, for a page that is loaded again."""
        self.uploads = Uploads(scratch / "uploads")
        self._survey: Survey | None = None
        self._live: tuple[Session, LivePlc] | None = None
        self._files: dict[Path, bytes] = {}
        self._open, self._lock = AsyncExitStack(), asyncio.Lock()

    @property
    def survey(self) -> Survey:
        if self._survey is None:
            raise KalphaError("Choose a PLC or a log first.")
        return self._survey

    def existing(self) -> str | None:
        """Read anew each time, since it may be edited by hand meanwhile."""
        return read_text(self.path) if self.path.exists() else None

    def login_in_file(self) -> connection.Keys:
        link = rig_table(self.existing() or "", self.path, self.rig)[1].get("opcua", {})
        return {key: link[key] for key in LOGIN_KEYS if key in link}

    def logs(self) -> dict[str, Path]:
        """By name: the one given, those uploaded, and those near by."""
        near = logs_near(secrets=files_named(self.existing() or "", self.path))
        paths = [*filter(None, [self.given_log]), *near]
        return {path.as_posix(): path for path in paths} | self.uploads.paths

    async def open_log(self, name: str, more: Iterable[str] = (), **options: Any) -> Draft:
        offered, names = self.logs(), [name, *more]
        if missing := [each for each in names if each not in offered]:
            raise NotFound(f"There is no log {missing[0]!r} here. Choose the file in the browser.")
        request = Request(offered[name], more=[offered[each] for each in names[1:]], **options)
        async with self._lock:
            try:
                survey = await asyncio.to_thread(of_log, dataclasses.replace(request, notes=[]))
            except KalphaError as error:
                uploads = f"{self.scratch / 'uploads'}{os.sep}"
                raise KalphaError(str(error).replace(uploads, "")) from None
            if name not in self.uploads.paths:  # an upload is a copy, which does not grow
                rig = rig_table(self.existing() or "", self.path, self.rig)[1]
                survey.logger = logger_table(request, self.path, rig)
            await self.close()
            self._survey, self.request = survey, request
        return self._first_draft()

    async def open_plc(self, login: Login) -> Draft:
        folder = self.path.absolute().parent
        if login.as_in_file:  # with the file's own endpoint, so its password goes nowhere else
            keys = self.login_in_file()
            link = connection.Prepared(connection.link_of(keys, folder), keys, {})
        else:
            link = await connection.prepare(login, folder, self.scratch, self.data_dir)
        async with self._lock:
            await self.close()
            async with AsyncExitStack() as stack:
                session = await stack.enter_async_context(Session(link.config, self.data_dir))
                plc = LivePlc(session, link.keys)
                await plc.explore()
                if not plc.survey.tags:
                    raise KalphaError(
                        "it shows no numbers to this user. Publish the rig's variables."
                    )
                self._open = stack.pop_all()
            self._survey, self._live, self._files = plc.survey, (session, plc), link.files
        return self._first_draft()

    async def refresh(self, names: Iterable[str]) -> None:
        async with self._lock:
            if self._live is None:
                return
            (session, plc), names = self._live, list(names)
            try:
                try:
                    await plc.refresh(names)
                except failures.FAILURES:  # its session ends while a page is in the background
                    await session.connect()
                    await plc.refresh(names)
            except failures.FAILURES as error:
                raise KalphaError(f"{session.config.endpoint}: {failures.explain(error)}") from None

    def review(self, draft: Draft) -> tuple[Draft, str]:
        """The draft with all else proposed anew, and its file as it may be shown."""
        self._require_tags(draft)
        draft = propose(self.survey, as_written(draft, is_live=self.survey.link is not None))
        text = without_secrets(write(self.survey, draft, self.existing()))
        self.draft = draft
        return draft, text

    def check(self, draft: Draft) -> Check:
        if draft.open:
            return Check(incomplete=f"Still to choose: {', '.join(draft.open)}.")
        self._require_tags(draft)
        try:
            rig = rig_of(self.survey, draft, self.existing(), self.path)
        except KalphaError as error:
            return Check(incomplete=str(error).replace(f"{self.path}: rigs.{draft.rig}.", ""))
        judgement = judge(rig, columns_of(self.survey, draft), stated_units(self.survey, draft))
        return Check(
            facts=[] if judgement.findings and not judgement.usable else judgement.facts,
            findings=[f"{message[0].upper()}{message[1:]}." for _, message in judgement.findings],
            unusual=judgement.unusual,
            remarks=judgement.remarks,
            guesses=draft.guessed,
            values={name: v for name, v in judgement.values.items() if math.isfinite(v)},
        )

    def save(self, draft: Draft, overwrite: bool) -> bool:
        """False, and nothing is written, if that would change a file without `overwrite`."""
        self._require_tags(draft)
        if draft.open:
            raise KalphaError(self.check(draft).incomplete)
        existing = self.existing()
        rig = rig_of(self.survey, draft, existing, self.path)
        if self._live or draft.follow:
            require_devices(self.path, draft.rig, rig)
        text = write(self.survey, draft, existing)
        if existing not in (None, text) and not overwrite:
            return False
        if text != existing:
            require_writable(self.path)
        for path, content in self._files.items():
            if connection.free_name(path, content) != path:
                raise KalphaError(f"{path}: has been written meanwhile. Connect to the PLC again.")
            write_bytes(path, content, private=True)
        if text != existing:
            write_bytes(self.path, text.encode())
        self.rig, self.draft = draft.rig, draft
        return True

    async def close(self) -> None:
        await self._open.aclose()
        self._survey, self._live, self._files, self.request = None, None, {}, None
        self.draft = None

    def _first_draft(self) -> Draft:
        self.draft = draft_of(self.survey, self.existing() or "", self.path, self.rig)
        return self.draft

    def _require_tags(self, draft: Draft) -> None:
        for name in filter(None, [draft.counter, *(c.tag for c in draft.signals.values())]):
            if name not in self.survey.tags:
                raise KalphaError(f"{self.survey.title} has no {name!r}. Load the page again.")
