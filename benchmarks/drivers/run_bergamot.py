"""python -m benchmarks.drivers.run_bergamot CONFIG WORKERS [--one-by-one]"""

import importlib.util
import sys
from pathlib import Path

from benchmarks.drivers.one_by_one import time_each


def main(config: str, workers: str, *flags: str) -> None:
    # The package downloads lists of models when it is imported. Its compiled module does not.
    package = importlib.util.find_spec("bergamot")
    if not package or not package.origin:
        sys.exit(f"{sys.executable} has no bergamot")
    sys.path.append(str(Path(package.origin).parent))
    import _bergamot as bergamot

    service = bergamot.Service(bergamot.ServiceConfig(numWorkers=int(workers), cacheSize=0))
    model = service.modelFromConfig(Path(config).read_text())
    options = bergamot.ResponseOptions(qualityScores=False)

    def translate(text: str) -> str:
        return service.translate(model, bergamot.VectorString([text]), options)[0].target.text

    if "--one-by-one" in flags:
        time_each(translate)
    else:
        sys.stdout.buffer.write(translate(sys.stdin.buffer.read().decode()).encode())


if __name__ == "__main__":
    main(*sys.argv[1:])
