# Builds the C++ kernels for ARM and runs their tests under an emulator: see docs/precision.md.

# Or: clang++ --target=aarch64-linux-gnu
ARM_CXX ?= aarch64-linux-gnu-g++
ARM_MISSING = $(strip $(foreach tool,$(firstword $(ARM_CXX)) qemu-aarch64, \
	$(if $(shell command -v $(tool)),,$(tool))))
ARM_NEEDS = needs $(ARM_MISSING) (on Debian, from g++-aarch64-linux-gnu and qemu-user)

.PHONY: arm-check arm-check-if-possible

arm-check:
	@$(if $(ARM_MISSING),echo "arm-check $(ARM_NEEDS)" >&2; exit 1)
	@$(MAKE) --no-print-directory $(VENV)/installed-dev
	$(ARM_CXX) -std=c++17 -Wall -Werror -fsyntax-only -Icpu_kernels/src cpu_kernels/src/binding/probe.cc
	$(BIN)/pytest -q --kernels=neon-dotprod --compiler="$(ARM_CXX)" --every-kernel \
		tests/cpu_kernels tests/ops tests/train/test_gradients.py

arm-check-if-possible:
	@$(if $(ARM_MISSING),echo "arm-check SKIPPED: it $(ARM_NEEDS)",$(MAKE) arm-check)
