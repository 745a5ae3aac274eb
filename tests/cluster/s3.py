"""A real S3 server on loopback: SeaweedFS, from conda-forge."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from cluster.patching import environment
from tests.cluster.works import until

KEY, SECRET = "wpf-tests", "not-a-secret"
SERVERS = ("master", "volume", "filer", "s3")


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def s3_server(folder):
    """Inside the block os.environ leads S3 clients to this server and nowhere else. It has the bucket `runs`."""
    if (weed := shutil.which("weed")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs `weed`, of conda-forge's seaweedfs, on the PATH")
    identity = {"name": KEY, "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    names = [f"{server}.port{kind}" for server in SERVERS for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    command = [weed, "server", f"-dir={folder}", "-ip=127.0.0.1", "-s3", f"-s3.config={folder}/s3.json"]
    command += [
        "-master.peers=none",
        "-master.electionTimeout=200ms",
        "-master.heartbeatInterval=50ms",
        "-master.telemetry=false",
        "-master.volumeSizeLimitMB=64",
        "-volume.max=32",
    ]
    command += ["-s3.port.iceberg=0", f"-s3.localSocket={folder}/s3", f"-filer.localSocket={folder}/filer"]
    settings = dict.fromkeys(name for name in os.environ if name.startswith("AWS_")) | {
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{ports['s3.port']}",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    options = [f"-{name}={port}" for name, port in ports.items()]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen([*command, *options], cwd=folder, stdout=log, stderr=log) as server,
        environment(settings),
    ):
        try:
            until(lambda: _has_bucket(server, settings["AWS_ENDPOINT_URL"], ports["s3.port"]))
            yield server
        finally:
            server.kill()


def _has_bucket(server, endpoint, port):
    from pyarrow.fs import S3FileSystem

    assert server.poll() is None, "SeaweedFS has ended"
    try:
        socket.create_connection(("127.0.0.1", port)).close()
        keys = {"access_key": KEY, "secret_key": SECRET, "region": "us-east-1"}
        S3FileSystem(endpoint_override=endpoint, allow_bucket_creation=True, **keys).create_dir("runs/made")
    except OSError:
        return False
    return True
