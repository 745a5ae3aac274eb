"""Hosts with their own network, processes, name, home and temporary folder, on a bridge with no route out.

Nothing is added to this machine's own network: the bridge lies in a namespace too. Everything ends with the test's
process, since each host's first process waits for input from it.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
SUBNET = "10.213.0"
_UNSHARE = ["unshare", "--net", "--pid", "--mount", "--uts", "--fork", "--kill-child", "--mount-proc"]


def skip_unless_allowed():
    if lacking := [tool for tool in ("unshare", "nsenter", "ip", "nft") if shutil.which(tool) is None]:
        pytest.skip(f"hosts need {lacking[0]}, of util-linux, iproute2 or nftables")
    trial = subprocess.run(
        [*_UNSHARE, "sh", "-c", "ip link add br0 type bridge && nft add table t"], capture_output=True
    )
    if trial.returncode:
        pytest.skip(f"network namespaces are not allowed here: {trial.stderr.decode().strip()}")


class Host:
    def __init__(self, name, private, settings):
        """`private` is a folder at which every host sees a file system of its own."""
        self.name, self.address = name, None
        self._keeper = subprocess.Popen(
            [*_UNSHARE, "sh", "-c", "echo; read never"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._keeper.stdout.readline()
        (self._first,) = psutil.Process(self._keeper.pid).children()
        self.pid = self._first.pid
        self.env = {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)])),
            **dict.fromkeys(("HOME", "TMPDIR", "RAY_TMPDIR"), str(private)),
            **settings,
        }
        self.run(
            f"mount -t tmpfs none {private} && mount -t tmpfs none /dev/shm && hostname {name} && ip link set lo up"
        )

    def start(self, command, folder="/", **options):
        entering = ["nsenter", "--target", str(self.pid), "--net", "--pid", "--mount", "--uts"]
        script = f"cd {shlex.quote(str(folder))} && {command}"
        return subprocess.Popen([*entering, "sh", "-c", script], env=self.env, text=True, **options)

    def run(self, command, folder="/"):
        with tempfile.TemporaryFile("w+") as output:  # a pipe would stay open in what the command leaves running
            code = self.start(command, folder, stdout=output, stderr=output).wait(240)
            output.seek(0)
            assert code == 0, f"{command} on {self.name}: {output.read()}"
            return output.read()

    def cut_off(self):
        rules = "; ".join(
            f"add chain inet cut {hook} {{ type filter hook {hook} priority 0; {way} eth0 drop; }}"
            for hook, way in (("input", "iifname"), ("output", "oifname"))
        )
        self.run(f"nft 'add table inet cut; {rules}'")

    def heal(self):
        self.run("nft delete table inet cut")

    def unrouted(self):
        """How often a program here has tried an address that is on none of the host's networks."""
        names, counts = (line.split() for line in self.run("grep ^Ip: /proc/net/snmp").splitlines())
        six = self.run("grep -s Ip6OutNoRoutes /proc/net/snmp6 || echo 0").split()[-1]
        return int(counts[names.index("OutNoRoutes")]) + int(six)

    def kill(self):
        """As a power cut: all its processes, and what it kept in its own folders."""
        if self._keeper.poll() is None:
            self._first.kill()
            self._keeper.communicate()


class Network(ExitStack):
    def __init__(self, settings):
        super().__init__()
        self._settings, self._count = settings, 0
        self._private = self.enter_context(tempfile.TemporaryDirectory(prefix="wpf-", dir="/tmp"))
        self._switch = self.host("switch", cabled=False)
        self._switch.run("ip link add br0 type bridge && ip link set br0 up")

    def host(self, name, cabled=True, **settings):
        host = Host(name, self._private, self._settings | settings)
        self.callback(host.kill)
        if cabled:
            self._count += 1
            host.address, port = f"{SUBNET}.{self._count}", f"port{self._count}"
            cable = ["ip", "link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", str(host.pid)]
            subprocess.run(["nsenter", "--target", str(self._switch.pid), "--net", *cable], check=True)
            self._switch.run(f"ip link set {port} master br0 up")
            host.run(f"ip address add {host.address}/24 dev eth0 && ip link set eth0 up")
            # With no route out, Ray finds a host's address by its name.
            host.run(f"printf '127.0.0.1 localhost\\n{host.address} {name}\\n' > ~/hosts")
            host.run("mount --bind ~/hosts /etc/hosts")
            # With this file in the home, a head does not ask which cloud it is on.
            host.run("echo {} > ~/ray_bootstrap_config.yaml")
        return host
