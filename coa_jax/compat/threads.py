"""How XLA uses threads on the CPU, which it does not promise."""

from typing import Any

import jaxlib.version

from coa_jax.compat import jaxprs

_LAPACK = frozenset(
    """
    cholesky eig eigh geqp3 geqrf hessenberg householder_product lu ormqr qr schur svd triangular_solve
    tridiagonal tridiagonal_solve
    """.split()  # noqa: SIM905
)
_WAITERS = {"fft"} | (_LAPACK if jaxlib.version.__version_info__ < (0, 11, 2) else set())


def waits_for_threads(program: Any) -> bool:
    """Whether a kernel of this program shares its work among XLA's threads, and waits on one of them."""
    return any(eqn.primitive.name in _WAITERS for eqn in jaxprs.equations_on_cpu(program))
