"""Model reduction from partial observations."""

from reduction._spaces.errors import InputError, SolverError
from reduction._spaces.memory import require_memory
from reduction._spaces.parallel import on_root

__all__ = ["InputError", "SolverError", "on_root", "require_memory"]
