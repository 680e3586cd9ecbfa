"""Hosts made of namespaces on this machine, joined by a bridge that has no route out.

Each has its own name, address, processes, /dev/shm and cache. They share all other files, the
kernel and the cores. MPICH's mpirun runs on a login host, and enters the others in place of ssh.
"""

import contextlib
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import kill, start

MPIRUN = Path(sys.executable).with_name("mpiexec.hydra")
ADDRESSES = {"login": "10.77.0.1", "ant": "10.77.0.2", "bee": "10.77.0.3", "cat": "10.77.0.4"}
_SPACES = ["--net", "--uts", "--ipc", "--mount"]

# The last line waits for its input to close, so a host ends with the tests, however they end.
_BOOT = """
set -e
echo "$1" > /proc/sys/kernel/hostname
mount -t tmpfs none /dev/shm
mount -t sysfs none /sys
mount --bind "$2/hosts" /etc/hosts
mount --bind "$2/cache-$1" "$2/cache"
ip link set lo up
echo up
read _
"""

_SSH = """#!/bin/sh
[ "$1" = -x ] && shift
pid=$(cat "$(dirname "$0")/pid-$1")
shift
exec nsenter --target "$pid" --net --uts --ipc --mount --pid sh -c "$*"
"""


class Hosts:
    """The hosts ant, bee and cat. Their caches stay in `folder` for the next such hosts."""

    def __init__(self, folder):
        self.folder, self._holders, self._pids, self._jobs = folder, [], {}, []

    def boot(self):
        if not (MPIRUN.exists() and all(map(shutil.which, ["ip", "nsenter", "unshare"]))):
            pytest.skip("needs MPICH's mpirun, iproute2 and util-linux")
        names = {"localhost": "127.0.0.1"} | ADDRESSES
        (self.folder / "hosts").write_text("".join(f"{at} {it}\n" for it, at in names.items()))
        (self.folder / "ssh").write_text(_SSH)
        (self.folder / "ssh").chmod(0o755)
        for name in ("cache", *(f"cache-{host}" for host in ADDRESSES)):
            (self.folder / name).mkdir(exist_ok=True)

        self._boot("login", ["unshare", "--map-root-user", *_SPACES])
        self.on("login", "ip link add eth0 type bridge")
        as_root = ["nsenter", "--target", self._pids["login"], "--user", "--preserve-credentials"]
        for host in list(ADDRESSES)[1:]:
            self._boot(host, [*as_root, "unshare", *_SPACES, "--pid", "--fork", "--mount-proc"])
            self.on("login", f"ip link add {host} type veth peer eth0 netns {self._pids[host]}")
            self.on("login", f"ip link set {host} master eth0 up")
        for host, address in ADDRESSES.items():
            self.on(host, f"ip address add {address}/29 dev eth0 && ip link set eth0 up")

    def _boot(self, host, prefix):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        words = [*prefix, "sh", "-c", _BOOT, "sh", host, self.folder]
        holder = subprocess.Popen(words, text=True, **pipes)
        self._holders.append(holder)
        if holder.stdout.readline() != "up\n":
            pytest.skip(f"needs network namespaces: {holder.stderr.read().strip()}")
        (first,) = psutil.Process(holder.pid).children() or [holder]
        self._pids[host] = str(first.pid)
        (self.folder / f"pid-{host}").write_text(self._pids[host])

    def _enter(self, host):
        user = ["--user", "--preserve-credentials"]
        return ["nsenter", "--target", self._pids[host], *user, *_SPACES, f"--wdns={Path.cwd()}"]

    def on(self, host, script):
        """The output of a shell script on one host."""
        words = [*self._enter(host), "sh", "-c", script]
        return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout

    def start(self, hosts, *words, **variables):
        """Python with `words` on `hosts`, such as "ant,bee" or "ant:2,bee:1"."""
        ranks = sum(int(host.partition(":")[2] or 1) for host in hosts.split(","))
        launcher = [MPIRUN, "-launcher", "ssh", "-launcher-exec", self.folder / "ssh"]
        prefix = [*self._enter("login"), *launcher, "-hosts", hosts, "-n", ranks]
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("MPIR_CVAR_", "FI_", "UCX_", "OMP_"))
        }
        cache = {"SACE_CACHE_DIR": str(self.folder / "cache")}
        self._jobs.append(start(*words, prefix=prefix, env=inherited | cache | variables))
        return self._jobs[-1]

    def hide(self, host, folder):
        """Give `host` an empty `folder` of its own, as if that were on a local disk."""
        self.on(host, f"mount -t tmpfs none {shlex.quote(str(folder))}")

    def cut_off(self, host):
        self.on("login", f"ip link set {host} down")

    def power_off(self, host):
        """Kill the host's first process, with which the kernel kills all its others."""
        psutil.Process(int(self._pids[host])).kill()

    def close(self):
        for holder in self._holders:
            holder.communicate(timeout=60)
        for job in self._jobs:
            if job.poll() is None:
                kill(job)


@contextlib.contextmanager
def booted(folder):
    with contextlib.closing(Hosts(folder)) as hosts:
        try:
            hosts.boot()
        except subprocess.CalledProcessError as error:
            pytest.skip(f"needs a bridge and veth pairs in network namespaces: {error}")
        yield hosts
