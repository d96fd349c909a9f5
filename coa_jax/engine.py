"""The module names under which results that release 0.1.0 pickled look for their classes."""

import sys

from coa_jax.api import pure, result

sys.modules.update({f"{__name__}.pure": pure, f"{__name__}.result": result})
