"""A real SLURM of one node, with private state, on a test host."""

import contextlib
import re
import tempfile
from pathlib import Path

import psutil

from tests.cluster.hosts import new_host
from tests.launch import CHECKOUT, Launched, execute, wait_for

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={state}/munge.sock
StateSaveLocation={state}
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
TmpFS={state}
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=64 RealMemory=65536
PartitionName=p Nodes=ALL Default=YES State=UP
"""
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"}


class Slurm:
    def __init__(self, host, state):
        self._host, self.env = host, {"SLURM_CONF": state / "slurm.conf"}

    def attempt(self, *words, folder="/", env=None):
        return execute([*self._host.enter, *words], folder, self.env | (env or {}))

    def call(self, *words, **options):
        ended = self.attempt(*words, **options)
        assert ended.returncode == 0, ended.stderr
        return ended.stdout.strip()

    def submit(self, folder, template, *words, options=(), env=None):
        script = CHECKOUT / "slurm" / template
        return self.call(
            "sbatch", "--parsable", "--ntasks=2", *options, script, *words, folder=folder, env=env
        )

    def field(self, job, name):
        """One value for each task of an array."""
        return re.findall(rf"\b{name}=(\S+)", self.call("scontrol", "show", "job", job))

    def exit_codes(self, job):
        wait_for(lambda: set(self.field(job, "JobState")) <= ENDED, pause=0.3)
        return [int(code.split(":")[0]) for code in self.field(job, "ExitCode")]

    def cancel_all(self):
        self.call("scancel", "--user=root")
        wait_for(lambda: not self.call("squeue", "--noheader"), 60, pause=0.3)


def _end_strays(host):
    """Job steps leave their daemon's family, but not the test host's namespace."""
    namespace = Path(f"/proc/{host.pid}/ns/net").readlink()
    for process in psutil.process_iter():
        with contextlib.suppress(OSError, psutil.Error):
            if process.pid != host.pid and Path(f"/proc/{process.pid}/ns/net").readlink() == namespace:
                process.kill()


@contextlib.contextmanager
def running_slurm():
    with contextlib.ExitStack() as stack:
        # Not under pytest's folder, whose path may be too long for a socket.
        state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        state.chmod(0o755)
        (state / "slurm.conf").write_text(CONFIGURATION.format(state=state))
        host = stack.enter_context(new_host("localhost"))
        stack.callback(_end_strays, host)
        slurm = Slurm(host, state)

        def daemon(name, *words):
            return stack.enter_context(Launched([*host.enter, f"/usr/sbin/{name}", *words], state, slurm.env))

        slurm.call("/usr/sbin/mungekey", "--create", f"--keyfile={state}/munge.key")
        files = [f"--{kind}-file={state}/munge.{kind}" for kind in ("key", "pid", "seed")]
        daemon("munged", "--foreground", f"--socket={state}/munge.sock", *files).until(
            (state / "munge.sock").exists
        )
        daemon("slurmctld", "-D", "-c")
        node = daemon("slurmd", "-D", "-c")
        node.until(lambda: slurm.attempt("sinfo", "--noheader", "--format=%t").stdout.strip() == "idle", 0.3)
        yield slurm
