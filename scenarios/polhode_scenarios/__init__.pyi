from .execution.plan import load_spacecraft as load_spacecraft
from .running import run as run
from .running import with_limits as with_limits
from .store.result import StoredResult as StoredResult
from .store.result import open_result as open_result
from .views.comparison import Comparison as Comparison
from .views.comparison import compare as compare
