from qfcore._base.result import result_class
import numpy as np
@result_class
class Bootstrap:
    result: object
    _components: object
    _resamples: object
    n_failed = 0
