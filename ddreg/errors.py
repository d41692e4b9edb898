"""What ddreg raises. Every message names the cause and the remedy."""


class DdregError(Exception):
    """Base of every error that ddreg raises on purpose."""


class DataError(DdregError, ValueError):
    """A record, a file or an argument cannot be used as it is."""


class InfeasibleError(DdregError):
    """The data are usable, but no controller does what was asked."""


class SolverError(DdregError):
    """A solver is missing or broke down. This says nothing about feasibility."""


class UntrustedWarning(UserWarning):
    """A controller was returned that the data do not vouch for; ``report.findings`` say why."""
