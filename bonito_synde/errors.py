"""The one exception that bad input raises."""


class SyndeError(ValueError):
    """Input that cannot be used. The message names the thing, the cause and the way out."""
