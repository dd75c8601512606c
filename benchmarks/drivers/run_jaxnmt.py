"""python -m benchmarks.drivers.run_jaxnmt MODEL KEYWORDS_AS_JSON: one sentence at a time."""

import json
import sys

from benchmarks.drivers.one_by_one import time_each
from jaxnmt import Translator

if __name__ == "__main__":
    translator = Translator.load(sys.argv[1], scores=False, **json.loads(sys.argv[2]))
    time_each(lambda line: translator.translate([line])[0].text)
