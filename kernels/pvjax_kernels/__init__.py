"""Array maths for pvjax: fixed work per element, in float32 and float64.

`g`, `lambertw`, `lambertw_exp`, `find_root` and `solve` are public. The submodules also hold
helpers for pvjax's own use, which may change.
"""

from pvjax_kernels.lambert import g, lambertw, lambertw_exp
from pvjax_kernels.linalg import solve
from pvjax_kernels.roots import find_root

__all__ = ["find_root", "g", "lambertw", "lambertw_exp", "solve"]
