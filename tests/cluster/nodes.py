"""A real Ray cluster for tests: a head and worker nodes on loopback, with a local run's network settings.

    with Nodes(head_cpus=0) as nodes:       # jobs=True adds the Jobs server, at nodes.jobs_url
        first, second = nodes.add(1, 1)     # two nodes of one CPU each
        with connect(nodes.address, None) as session: ...
        nodes.kill(first)

Inside the block os.environ holds the cluster's token, so subprocesses can join too.
"""

from contextlib import ExitStack, contextmanager
from itertools import cycle, repeat

from ray._private import services

from cluster.local import internals
from cluster.local.node import LOOPBACK, LocalNode, private_settings
from cluster.patching import environment

# Notice a dead node within seconds, yet take no busy one for dead.
QUICK_HEALTH_CHECKS = {
    "RAY_health_check_initial_delay_ms": "0",
    "RAY_health_check_period_ms": "500",
    "RAY_health_check_timeout_ms": "20000",
    "RAY_health_check_failure_threshold": "3",
}


@contextmanager
def token_of(settings):
    """A user's process has one token for life. The tests' process meets many clusters."""
    try:
        with environment(settings):
            internals.reread_settings()
            yield
    finally:
        internals.reread_settings()


class Node(LocalNode):
    id = None


class Nodes:
    def __init__(self, head_cpus=0, jobs=False, env=None):
        self._head_cpus, self._jobs, self._env = head_cpus, jobs, env or {}
        self._stack = ExitStack()
        # Older versions put a driver on any node that has its address, and tests must not kill the driver's node.
        prefers_head = hasattr(services, "find_node_ids")
        self._hosts = repeat(LOOPBACK) if prefers_head else (f"127.0.0.{last}" for last in cycle(range(2, 250)))

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(token_of(private_settings()))
            self.head = Node(self._head_cpus, QUICK_HEALTH_CHECKS | self._env, jobs=self._jobs)
            stack.callback(self.head.stop)
            stack.enter_context(internals.on_loopback())
            facts = self.head.ready()
            self.head.id, self.address, self.jobs_url = facts["node_id"], facts["address"], facts["jobs_url"]
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def add(self, *cpus, env=None, gpus=0):
        """Start a node for each number of CPUs, with `env` added to its environment, and return the nodes."""
        nodes = [Node(count, env or {}, gpus=gpus, host=next(self._hosts), head=self.address) for count in cpus]
        for node in nodes:
            self._stack.callback(node.stop)
        for node in nodes:
            node.id = node.ready()["node_id"]
        return nodes

    def kill(self, node):
        """SIGKILL every process of the node, as a power cut would."""
        node.stop()
