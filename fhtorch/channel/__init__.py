"""Where the signal comes from. Private: import from ``fhtorch``."""

from fhtorch.channel.block import Channel, block_power, input_power

__all__ = ["Channel", "block_power", "input_power"]
