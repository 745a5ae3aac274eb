"""Sent along with every job as sitecustomize.py, which Python imports as it starts.

Ray's Python starts the job's shell, whose own `python` may be another or none. This tells the shell which to run.
"""

import importlib.machinery
import importlib.util
import os
import sys

if __name__ == "sitecustomize":
    os.environ.setdefault("WPF_PYTHON", sys.executable)
    # The installation may have one of its own, which this one hides.
    _others = [entry for entry in sys.path if not os.path.exists(os.path.join(entry, "wpf_on_head.py"))]
    if (_hidden := importlib.machinery.PathFinder.find_spec(__name__, _others)) and _hidden.loader:
        _hidden.loader.exec_module(importlib.util.module_from_spec(_hidden))
