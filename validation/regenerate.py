"""`python -m validation.regenerate [NAME...]` reruns the R scripts behind the stored references."""

import shutil
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent / "r"

if __name__ == "__main__":
    if not shutil.which("Rscript"):
        sys.exit("Rscript is missing; docs/validation.md lists the R packages needed.")
    failed = []
    for name in sys.argv[1:] or sorted(path.stem for path in FOLDER.glob("[a-z]*.R")):
        print(f"{name}.R", flush=True)
        if subprocess.run(["Rscript", f"{name}.R"], cwd=FOLDER, check=False).returncode:
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
