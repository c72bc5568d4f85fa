"""How the solver fails."""


class SolverError(Exception):
    """The optimum could not be computed."""


class Infeasible(SolverError):
    """The scenario asks for rates that cannot all be met."""
