import warnings

import pytest

from graphbayes import InputWarning


@pytest.fixture
def unwarned():
    """For a test in a module where every other InputWarning is an error."""
    warnings.simplefilter("ignore", InputWarning)
