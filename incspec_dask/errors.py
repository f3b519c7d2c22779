"""The package's errors. Each message names the cause and the remedy."""


class IncspecError(Exception):
    """The base of every error that incspec raises on purpose."""


class InputError(IncspecError, ValueError):
    """Bad data, a bad option or a wrong path. The store is left as it was."""


class StoreError(IncspecError):
    """The store is damaged, or could not be read or written."""


class ConflictError(StoreError):
    """Another writer committed the same step first."""


class ConvergenceError(IncspecError):
    """A step missed `eps` under `strict`, and was not stored."""


class ConvergenceWarning(UserWarning):
    """A step missed `eps`, and was stored with its status and its true bound."""


MOST_LOSSES = 10  # in one step; each has cost a worker, so more point to a lasting cause


class LostWork(IncspecError):
    """Results that were held for later tasks are gone. The step is started again from the store."""
