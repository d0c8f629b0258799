import pytest
from saved_files import LENGTHS, survey


@pytest.fixture(params=LENGTHS)
def clean(request):
    return survey(request.param)
