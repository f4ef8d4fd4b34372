"""What can be wrong with input. Every message names the cause, and the remedy where there is one."""


class PacketError(ValueError):
    """One packet cannot be used. Receivers count it and go on."""


class StreamError(ValueError):
    """A stream cannot go on: it holds nothing usable, or it contradicts the settings."""
