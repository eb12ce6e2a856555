import os
from pathlib import Path

import matplotlib

os.environ["SVYGAP_OFFLINE"] = "1"
matplotlib.use("Agg")
if os.environ.get("SVYGAP_DATA"):
    os.environ["SVYGAP_DATA"] = str(Path(os.environ["SVYGAP_DATA"]).resolve())
