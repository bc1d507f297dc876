"""`python -m abm` is the `epiloom` command, as in the first release."""

import runpy

if __name__ == "__main__":
    runpy.run_module("epiloom", run_name="__main__")
