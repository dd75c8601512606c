# Compiles the GPU kernel and the decoder with no GPU: see docs/gpu.md.

GPU_VENV ?= .venv-gpu
# The release that the figures in docs/gpu.md are from.
GPU_JAX ?= 0.12.1

# The first Python 3.12 that runs. pyenv's shim runs only if it is told the version.
GPU_PYTHON ?= $(shell \
	for python in python3.12 python3 \
		$$(pyenv whence --path python3.12 2>/dev/null) $$(uv python find 3.12 2>/dev/null); do \
		"$$python" -c 'import sys, venv; sys.exit(sys.version_info[:2] != (3, 12))' 2>/dev/null \
		&& echo "$$python" && break; \
	done)
GPU_PATH = $(PATH):$(or $(CUDA_HOME),/usr/local/cuda)/bin
GPU_PTXAS = $(shell PATH="$(GPU_PATH)" ptxas --version 2>/dev/null | grep 'release 13\.')
GPU_MISSING = $(if $(GPU_PYTHON),$(if $(GPU_PTXAS),,the compiler of CUDA 13 (ptxas)),Python 3.12)

.PHONY: gpu-check gpu-check-if-possible

gpu-check:
	@$(if $(GPU_MISSING),echo "gpu-check needs $(GPU_MISSING)" >&2; exit 1)
	@$(MAKE) --no-print-directory $(GPU_VENV)/jax-$(GPU_JAX)
	@PATH="$(GPU_PATH)" $(GPU_VENV)/bin/python -m benchmarks.gpu_check

gpu-check-if-possible:
	@$(if $(GPU_MISSING),echo "gpu-check SKIPPED: it needs $(GPU_MISSING)",$(MAKE) gpu-check)

# The project runs from the checkout. Installing it would rebuild the checkout's C++ kernels.
$(GPU_VENV)/jax-$(GPU_JAX): pyproject.toml
	$(GPU_PYTHON) -m venv --clear $(GPU_VENV)
	$(GPU_VENV)/bin/python -c "import tomllib; \
		print(*tomllib.load(open('$<', 'rb'))['project']['dependencies'], sep='\n')" \
		> $(GPU_VENV)/requirements.txt
	$(GPU_VENV)/bin/pip install --quiet -r $(GPU_VENV)/requirements.txt \
		jax==$(GPU_JAX) jax-cuda13-plugin==$(GPU_JAX)
	touch $@
