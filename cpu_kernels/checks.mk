# Builds the C++ kernels in other ways, and runs their tests on those: see docs/contributing.md.

TEST_KERNELS = $(BIN)/pytest -q --every-kernel tests/cpu_kernels tests/ops tests/train/test_gradients.py
# Or any instruction set that this CPU runs.
KERNELS ?= fastest

# Or: clang++ --target=aarch64-linux-gnu
ARM_CXX ?= aarch64-linux-gnu-g++
ARM_MISSING = $(strip $(foreach tool,$(firstword $(ARM_CXX)) qemu-aarch64, \
	$(if $(shell command -v $(tool)),,$(tool))))
ARM_NEEDS = needs $(ARM_MISSING) (on Debian, from g++-aarch64-linux-gnu and qemu-user)

.PHONY: sanitize arm-check arm-check-if-possible

sanitize: $(VENV)/installed-dev
	$(TEST_KERNELS) --kernels=$(KERNELS) --sanitize

arm-check:
	@$(if $(ARM_MISSING),echo "arm-check $(ARM_NEEDS)" >&2; exit 1)
	@$(MAKE) --no-print-directory $(VENV)/installed-dev
	$(ARM_CXX) -std=c++17 -Wall -Werror -fsyntax-only -Icpu_kernels/src cpu_kernels/src/binding/probe.cc
	$(TEST_KERNELS) --kernels=neon-dotprod --compiler="$(ARM_CXX)"

arm-check-if-possible:
	@$(if $(ARM_MISSING),echo "arm-check SKIPPED: it $(ARM_NEEDS)",$(MAKE) arm-check)
