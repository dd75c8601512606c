"""python -m benchmarks.drivers.run_bergamot CONFIG WORKERS lines|one-by-one|html"""

import importlib.util
import sys
from pathlib import Path

from benchmarks.drivers.one_by_one import time_each


def main(config: str, workers: str, mode: str) -> None:
    # The package downloads lists of models when it is imported. Its compiled module does not.
    package = importlib.util.find_spec("bergamot")
    if not package or not package.origin:
        sys.exit(f"{sys.executable} has no bergamot")
    sys.path.append(str(Path(package.origin).parent))
    import _bergamot as bergamot

    service = bergamot.Service(bergamot.ServiceConfig(numWorkers=int(workers), cacheSize=0))
    model = service.modelFromConfig(Path(config).read_text())
    is_html = mode == "html"
    options = bergamot.ResponseOptions(qualityScores=False, alignment=is_html, HTML=is_html)

    def translate(text: str) -> str:
        return service.translate(model, bergamot.VectorString([text]), options)[0].target.text

    if mode == "one-by-one":
        time_each(translate)
    else:
        sys.stdout.buffer.write(translate(sys.stdin.buffer.read().decode()).encode())


if __name__ == "__main__":
    main(*sys.argv[1:])
