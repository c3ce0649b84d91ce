"""How late a device's frames are, where its clock need not agree with ours. No I/O is here."""

from dataclasses import dataclass

# The share by which a device's clock may run slower than ours without seeming ever later.
_DRIFT = 0.05
# Of a silence, only so many seconds count for that drift: an outage must not excuse its backlog.
_LONGEST_SILENCE = 5.0


@dataclass
class Lag:
    """The quickest frame so far counts as on time."""

    offset: float | None = None
    """Our clock less the device's, by that frame."""
    last_arrival: float = 0.0

    def of(self, stamp: float, arrival: float) -> float:
        offset = arrival - stamp
        silence = min(max(arrival - self.last_arrival, 0.0), _LONGEST_SILENCE)
        self.offset = offset if self.offset is None else min(offset, self.offset + _DRIFT * silence)
        self.last_arrival = arrival
        return offset - self.offset
