from .plan import load_spacecraft as load_spacecraft
from .results import StoredResult as StoredResult
from .results import open_result as open_result
from .runner import run as run
