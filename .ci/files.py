"""Run the file cases' runner, given as the first argument, with one fault of its comparison mended.

The runner takes any expected object with the key "time" for a timestamp. The rows of the log cases have a column of that
name, so no answer could match them. Here such an object is compared as the row that it is.
"""

import importlib.util
import sys
from typing import Any

spec = importlib.util.spec_from_file_location("runner", sys.argv.pop(1))
if spec is None or spec.loader is None:
    sys.exit("the first argument must be the runner's file")
runner: Any = importlib.util.module_from_spec(spec)
spec.loader.exec_module(runner)
same_value = runner.same


def same(want: object, got: object) -> bool:
    if isinstance(want, dict) and isinstance(want.get("time"), dict):
        return isinstance(got, dict) and all(key in got and same(value, got[key]) for key, value in want.items())
    return bool(same_value(want, got))


runner.same = same
sys.exit(runner.main())
