from .description import Description as Description
from .registry import inspect as inspect
