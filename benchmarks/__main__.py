"""Our time and quality beside the rivals', in one run.

Run as ``python -m benchmarks`` for the denoisers, or with ``--all`` for every benchmark.
"""

import argparse
import subprocess
import sys

OTHERS = (
    "quality",
    "estimates",
    "deblur",
    "papers",
    "series",
    "mri",
    "classic",
    "reading",
    "kernels",
    "memory",
    "scale",
    "start",
    "viewer",
    "verdicts",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--all", action="store_true", help=f"also run {', '.join(OTHERS)}")
names = ("denoising", *OTHERS) if parser.parse_args().all else ("denoising",)
failed = []
for name in names:
    print(f"\n===== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
