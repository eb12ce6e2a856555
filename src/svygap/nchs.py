"""From the public-use files of the National Center for Health Statistics to survey designs."""

from svygap.data.nchs.mortality import read_mortality
from svygap.data.nchs.nhanes import nhanes
from svygap.data.nchs.nhis import nhis
from svygap.data.wonder import read_wonder

__all__ = ["nhanes", "nhis", "read_mortality", "read_wonder"]
