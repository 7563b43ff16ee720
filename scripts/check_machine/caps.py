"""Under `ulimit -v`, every command ends with an answer or a message."""

import os
import resource
import subprocess
import sys
import tempfile

CAPS = 700, 1000, 1500, 2000, 3000  # MB
RUN = "run --seed 1 --random"
COMMANDS = [
    f"{RUN} 4096 --photons 1",
    f"{RUN} 2000 --photons 2 --top 1",
    f"{RUN} 20 --photons 9 --threads 32",
    f"{RUN} 19 --photons 9 --out out.npz --min-probability 1e-5 --threads 8",
    f"{RUN} 20 --photons 10 --out out.npy --checkpoint work",
    f"{RUN} 18 --photons 8 --out out.parquet --threads 8",
    f"{RUN} 18 --photons 8 --top 300000 --threads 8 --json",
    f"{RUN} 20 --photons 8 --clicks --plot out.png",
    f"{RUN} 22 --photons 10 --method slos",
    f"{RUN} 14 --photons 9 --indistinguishability 0.9 --threads 8",
    f"{RUN} 12 --photons 7 --efficiency 0.9,0.8,0.9,0.8,0.9,0.8,0.9,0.8,0.9,0.8,0.9,0.8 --threads 8",
    f"{RUN} 32 --photons 16 --dry-run",
    f"{RUN} 20 --photons 10 --clicks-on 0-17 --no-summary --threads 32",
    "sample --seed 1 --random 12 --photons 6 --shots 5000000 --out out.npy --threads 32",
    "plan 5 --modes 8 --blocks 2",
    "show --photons 8 --modes 16",
    "estimate --photons 14 --modes 28",
    "table",
]


def outcome(command, megabytes):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (megabytes * 10**6,) * 2)

    with tempfile.TemporaryDirectory() as folder:
        arguments = [sys.executable, "-m", "loslap", *command.split()]
        try:
            ended = subprocess.run(arguments, cwd=folder, preexec_fn=cap, capture_output=True, text=True, timeout=300)
        except subprocess.TimeoutExpired:
            return "FAILED (hangs)"
    if ended.returncode not in (0, 2) or "Traceback" in ended.stderr or "Usage:" in ended.stderr:
        return f"FAILED ({ended.returncode}: {ended.stderr.strip()[-200:]!r})"
    return "message" if ended.returncode else "answer"


def check(is_wanted):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # Most users set neither.
        os.environ.pop(name, None)
    passed = True
    print(f"Under {', '.join(map(str, CAPS))} MB")
    for command in filter(is_wanted, COMMANDS):
        found = [outcome(command, megabytes) for megabytes in CAPS]
        print(f"{command}: {', '.join(found)}", flush=True)
        passed &= not any(each.startswith("FAILED") for each in found)
    return passed
