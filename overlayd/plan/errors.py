"""How the solver fails."""


class SolverError(Exception):
    """The optimum could not be computed."""
