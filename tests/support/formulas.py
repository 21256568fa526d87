"""A workbook's formulas, worked out afresh from its input cells."""

import math
import re
from functools import cache

import numpy as np
import openpyxl

REFERENCE = re.compile(r"(?:'([^']+)'!)?([A-Z]+\d+)(?::([A-Z]+\d+))?")
FUNCTIONS = {
    "POWER": pow,
    "MIN": min,
    "SQRT": math.sqrt,
    "SUMPRODUCT": lambda a, b: float(np.dot(a, b)),
    "SUM": sum,
    "IF": lambda test, yes, no: yes if test else no,
}


class Recalculated:
    def __init__(self, path):
        self.book = openpyxl.load_workbook(path)
        self.stored = openpyxl.load_workbook(path, data_only=True)
        self.value = cache(self._value)

    def _value(self, title, place):
        cell = self.book[title][place]
        if cell.data_type != "f":
            return cell.value or 0

        def looked_up(reference):
            sheet = reference[1] or title
            if reference[3]:
                cells = (each for row in self.book[sheet][reference[2] : reference[3]] for each in row)
                return repr([self.value(sheet, each.coordinate) for each in cells])
            return f"({self.value(sheet, reference[2])!r})"

        return eval(REFERENCE.sub(looked_up, cell.value[1:]), dict(FUNCTIONS))

    def column(self, title, heading):
        """The cells under a heading that hold something."""
        (cells,) = (cells[1:] for cells in self.book[title].columns if cells[0].value == heading)
        return [self.value(title, cell.coordinate) for cell in cells if cell.value is not None]

    def formulas(self):
        """Each formula's place, its value, and the figure that was stored with it."""
        for sheet in self.book:
            for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
                place = sheet.title, cell.coordinate
                yield place, self.value(*place), self.stored[sheet.title][cell.coordinate].value
