"""One unit for each column of a campaign, whatever each table states."""

from dataclasses import dataclass, field, replace

from kalpha.config import units
from kalpha.config.spellings import known_unit
from kalpha.logs.channels import Channel, Request, fold


@dataclass
class StatedUnits:
    first: dict[str, tuple[str, str]] = field(default_factory=dict)
    """By column: its unit, and who stated it."""

    def converted(self, request: Request, channels: list[Channel]) -> list[Channel]:
        """Each in the unit of the first table that stated one."""
        return [self._converted(request, channel) for channel in channels]

    def _converted(self, request: Request, channel: Channel) -> Channel:
        if not (len(channel.values) and (own := known_unit(channel.unit))):
            return channel
        first, where = self.first.setdefault(fold(channel.name), (own, request.path.name))
        if own == first:
            return channel
        (own_plain, own_gauge), (plain, gauge) = map(units.split_gauge, (own, first))
        if own_gauge != gauge or units.si_unit(own) != units.si_unit(first):
            raise request.error(
                f"has {channel.name!r} in {own}, and {where} has it in {first}. Convert one, or "
                "give them a configuration each."
            )
        if not units.differ(own, first):
            return channel
        into, out_of = (units.to_si(unit, units.si_unit(plain)) for unit in (own_plain, plain))
        back = out_of.inverse()
        values = (channel.values * into.factor + into.offset) * back.factor + back.offset
        request.notes.append(f"{channel.name!r} was converted from {own} to {first}.")
        return replace(channel, values=values, unit=first)
