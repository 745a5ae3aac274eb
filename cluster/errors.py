from wpf_models.errors import RunError, WpfError


class ClusterError(WpfError):
    """Ray cannot be started, reached or used. The message names cause and cure.

    It is a `wpf_models.WpfError`. A command exits with 2 if Ray cannot be started or reached. If Ray breaks down under
    a search, the error is a `wpf_models.RunError` too, and a command exits with 1.

    Examples:
        >>> import cluster
        >>> try:
        ...     with cluster.connect(workers=0):
        ...         pass
        ... except cluster.ClusterError as error:
        ...     print(error)
        The number of workers must be at least 1, not 0.
    """


class ClusterFailure(ClusterError, RunError):
    """Ray broke down under a search that was set up correctly."""


def last_line(error: object) -> str:
    """The gist of one of Ray's errors, which often carry a whole traceback."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    return lines[-1] if lines else type(error).__name__
