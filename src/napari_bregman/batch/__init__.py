"""From file to file: one image of any size, or a whole folder."""

from .items import Item, find_items
from .report import REPORT_NAME, Outcome
from .request import Request
from .runner import run_batch
from .single import run_file

__all__ = ["REPORT_NAME", "Item", "Outcome", "Request", "find_items", "run_batch", "run_file"]
