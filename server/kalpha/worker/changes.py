"""Log what changes about a rig once, however many frames it lasts."""

import logging
import math
from collections import Counter

from kalpha.evaporator.pauses import Reason
from kalpha.worker.status import WorkerStatus

# A pause must last this long to be logged, so that a signal on a threshold does not flood the log.
_SETTLED = 2.0
_LOSS_INTERVAL = 60.0


class ChangeLog:
    def __init__(self, logger: logging.Logger, rig: str) -> None:
        self._logger, self._rig = logger, rig
        self._link: tuple[str, str] | None = None
        self._said: set[tuple[str, str]] = set()
        self._warnings: list[str] = []
        self._optional: dict[str, bool] = {}
        self._pause: Reason | None = None
        self._candidate: tuple[Reason | None, float] = (None, 0.0)
        self._lost: Counter[str] | None = None
        self._lost_at = -math.inf

    def note(self, status: WorkerStatus, now: float) -> None:
        self._note_link(status)
        self._note_optional_devices(status)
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

    def _note_link(self, status: WorkerStatus) -> None:
        link = (status.link, status.connection.detail)
        if link == self._link or status.link == "connecting":
            return
        self._link = link
        if status.link == "connected":
            self._said.clear()
            self._logger.info("%s: connected to %s", self._rig, status.connection.endpoint)
        elif link not in self._said:  # retries may go round the same few failures
            self._said.add(link)
            self._logger.warning("%s: %s: %s", self._rig, *link)

    def _note_optional_devices(self, status: WorkerStatus) -> None:
        """They raise no alarm, so the log is all that is kept of their failures."""
        for device in status.devices:
            is_up = device.state == "connected"
            if device.needed or device.state == "connecting":
                continue
            if is_up and not self._optional.get(device.name):
                self._logger.info("%s: connected to %s", self._rig, device.title)
            elif not is_up and self._optional.get(device.name, True):
                self._logger.warning(
                    "%s: %s: %s", self._rig, device.title, device.connection.detail
                )
            self._optional[device.name] = is_up

    def _note_pause(self, status: WorkerStatus, now: float) -> None:
        reason = status.pause.reason if status.pause else None
        if reason != self._candidate[0]:
            self._candidate = (reason, now)
        elif reason != self._pause and now - self._candidate[1] > _SETTLED:
            self._pause = reason
            text = f"not learning: {status.pause.detail}" if status.pause else "learning"
            self._logger.info("%s: %s", self._rig, text)
