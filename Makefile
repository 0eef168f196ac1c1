PYTHON ?= python3
BIN := .venv/bin
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo test test-manual test-view chromium test-cuda test-training gpu-check paper bench samples

demo: .venv/ready
	@mkdir -p out
	$(BIN)/deblur restore data/blurred.png --psf data/motion.png --method tsvd --precond M1 -o out/tsvd.png
	$(BIN)/deblur restore data/blurred.png --psf data/motion.png --method tsvd --precond C1 -o out/circulant.png
	$(BIN)/deblur restore data/blurred.png --psf data/motion.png -o out/default.png

test: .venv/ready-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-manual: .venv/ready-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m manual tests/test_manual.py tests/backend

test-view: .venv/ready-dev chromium
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m view tests/viewer

# Debian's, unless there is one already.
chromium:
	@[ -n "$$CHROMIUM" ] || command -v chromium >/dev/null || command -v google-chrome >/dev/null || \
		{ $(AS_ROOT) apt-get update -qq && $(AS_ROOT) apt-get install -qq --yes --no-install-recommends chromium fonts-dejavu-core; }

test-cuda: .venv/ready-dev-cuda
	$(BIN)/pytest -m cuda tests

test-training: .venv/ready-train
	$(BIN)/mypy --package training
	$(BIN)/pytest tests/training

# Installs nothing: it runs the checkout with the CuPy that $(PYTHON) has.
gpu-check:
	@$(PYTHON) benchmarks/gpu_check.py

paper: .venv/ready
	$(BIN)/python examples/paper/table1.py
	$(BIN)/python examples/paper/histories.py
	$(BIN)/python examples/paper/pictures.py

bench: .venv/ready-dev
	$(BIN)/python benchmarks/cpu.py

samples: .venv/ready-dev chromium
	$(BIN)/python data/make_samples.py
	$(BIN)/python docs/make_images.py
	$(BIN)/python docs/make_screenshot.py

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/ready-dev: .venv/ready
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@

.venv/ready-dev-cuda: .venv/ready-dev
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev-cuda]"
	@touch $@

.venv/ready-train: .venv/ready-dev
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[train]"
	@touch $@
