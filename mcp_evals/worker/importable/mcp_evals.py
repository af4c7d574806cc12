"""Makes this copy of mcp_evals importable in a project's interpreter, and none of the packages beside it.

This folder is put on PYTHONPATH, so the processes that user code starts can import the package too.
"""

import importlib.util
import os
import sys

_package = os.path.normpath(os.path.join(__file__, *[os.pardir] * 3))
_spec = importlib.util.spec_from_file_location("mcp_evals", os.path.join(_package, "__init__.py"))
assert _spec
assert _spec.loader
# An import gives whatever stands under its name when it ends.
sys.modules["mcp_evals"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["mcp_evals"])
