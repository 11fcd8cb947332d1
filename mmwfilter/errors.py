"""The errors that mmwfilter adds to ``ValueError``."""


class DivergenceError(ArithmeticError):
    """A filter's estimate ran away. The filter keeps the state it had before the call."""


class FormatError(ValueError):
    """A file is damaged, ambiguous or over a limit. The message names the file and the cause."""
