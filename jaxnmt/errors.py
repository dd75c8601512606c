"""The one exception that bad input raises."""


class JaxnmtError(Exception):
    """A file, option or line that cannot be used. The message is one line, and names it."""
