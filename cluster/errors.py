from wpf_models.errors import RunError, WpfError


class ClusterError(WpfError):
    """Ray cannot be started, reached or used. The message names cause and cure."""


class ClusterFailure(ClusterError, RunError):
    """Ray broke down under a search that was set up correctly."""


def last_line(error: object) -> str:
    """The gist of one of Ray's errors, which often carry a whole traceback."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    return lines[-1] if lines else type(error).__name__
