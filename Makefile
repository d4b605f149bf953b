PYTHON ?= python3
BIN := .venv/bin
export OMP_NUM_THREADS ?= 1

.PHONY: install demo serve docs test test-slow bench lint format constraints platforms

install: .venv/run.stamp
	@echo "Chargeloom is installed in .venv."

demo: .venv/run.stamp
	@$(BIN)/chargeloom demo $(ARGS)

serve: .venv/run.stamp
	@$(BIN)/chargeloom serve $(ARGS)

test: .venv/dev.stamp
	@$(BIN)/python -m compileall -q app optimizer simulator workers
	$(BIN)/pytest --numprocesses 4 --dist loadgroup $(ARGS)

test-slow: .venv/dev.stamp
	$(BIN)/pytest -m 'slow and not alone' --numprocesses 2 --dist loadgroup $(ARGS)
	$(BIN)/pytest -m alone $(ARGS)

# About an hour and a half, on a machine that is doing nothing else.
bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks.solver
	$(BIN)/python -m benchmarks.tracking step latency
	$(BIN)/python -m benchmarks.gateway
	$(BIN)/python -m benchmarks.records
	$(BIN)/python -m benchmarks.statements
	$(BIN)/python -m benchmarks.readiness
	$(BIN)/python -m benchmarks.console
	$(BIN)/python -m benchmarks.neighbours

# Into build/docs. A broken link or anchor fails it.
docs: .venv/dev.stamp
	$(BIN)/mkdocs build --strict $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --explicit-package-bases benchmarks/pictures.py docs/mkdocs_hooks.py
	$(BIN)/lint-imports

format: .venv/dev.stamp
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# Pins what is installed now. Upgrade in the environment first. A pin holds only where that version can be installed.
constraints:
	$(BIN)/pip list --format freeze --exclude-editable --exclude pip --exclude setuptools | sed -E \
		-e 's/^(cryptography|scs)==.*/& ; sys_platform != "darwin" or platform_machine != "x86_64"/' \
		-e 's/^pymdown-extensions==.*/& ; python_full_version >= "3.11.5"/' > constraints.txt

# Asks the package index whether everything has a wheel on each platform and Python that the README names.
platforms: .venv/dev.stamp
	$(BIN)/python .ci/platforms.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("Chargeloom needs Python 3.11 to 3.14; try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; this takes a minute, once."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/run.stamp
