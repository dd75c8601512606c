"""python -m benchmarks.drivers.run_jaxnmt CONFIG: one sentence at a time."""

import sys

from benchmarks.drivers.one_by_one import time_each
from jaxnmt import Translator

if __name__ == "__main__":
    translator = Translator.load(sys.argv[1], scores=False, ssplit_mode="sentence")
    time_each(lambda line: translator.translate([line])[0].text)
