"""Log what changes about a rig once, however many frames it lasts."""

import logging
import math
from collections import Counter, defaultdict

from kalpha.devices.status import Connection, LinkState
from kalpha.evaporator.pauses import Reason
from kalpha.worker.status import WorkerStatus

# A pause must last this long to be logged, so that a signal on a threshold does not flood the log.
_SETTLED = 2.0
_LOSS_INTERVAL = 60.0


class ChangeLog:
    def __init__(self, logger: logging.Logger, rig: str) -> None:
        self._logger, self._rig = logger, rig
        self._links: dict[str, tuple[str, str]] = {}
        self._said: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
        self._warnings: list[str] = []
        self._pause: Reason | None = None
        self._candidate: tuple[Reason | None, float] = (None, 0.0)
        self._lost: Counter[str] | None = None
        self._lost_at = -math.inf

    def note(self, status: WorkerStatus, now: float) -> None:
        if len(status.devices) > 1:
            for device in status.devices:
                self._note_link(f"{self._rig}: {device.name}", device.state, device.connection)
        else:
            self._note_link(self._rig, status.link, status.connection)
        if status.link == "connected":
            self._note_pause(status, now)
            for warning in status.connection.warnings:
                if warning not in self._warnings:
                    self._logger.warning("%s: %s", self._rig, warning)
            self._warnings = status.connection.warnings
        lost = Counter(status.frames.lost_by_cause)
        self._lost = lost if self._lost is None else self._lost
        if (new := lost - self._lost) and now - self._lost_at > _LOSS_INTERVAL:
            causes = ", ".join(f"{count} by {cause}" for cause, count in new.items())
            self._logger.warning("%s: frames lost: %s", self._rig, causes)
            self._lost, self._lost_at = lost, now

    def _note_link(self, prefix: str, state: LinkState, connection: Connection) -> None:
        link, said = (state, connection.detail), self._said[prefix]
        if link == self._links.get(prefix) or state == "connecting":
            return
        self._links[prefix] = link
        if state == "connected":
            said.clear()
            self._logger.info("%s: connected to %s", prefix, connection.endpoint)
        elif link not in said:  # retries may go round the same few failures
            said.add(link)
            self._logger.warning("%s: %s: %s", prefix, *link)

    def _note_pause(self, status: WorkerStatus, now: float) -> None:
        reason = status.pause.reason if status.pause else None
        if reason != self._candidate[0]:
            self._candidate = (reason, now)
        elif reason != self._pause and now - self._candidate[1] > _SETTLED:
            self._pause = reason
            text = f"not learning: {status.pause.detail}" if status.pause else "learning"
            self._logger.info("%s: %s", self._rig, text)
