# Each target sets up .venv first, from the versions in .pins.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint .pins.txt

.PHONY: run test lint experiments benchmark

run: .venv/ready  # as in: make run ARGS="bits=8 symbols=qpsk"
	$(BIN)/fhtorch $(ARGS)

test: .venv/ready
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: .venv/ready
	$(BIN)/python experiments/regenerate.py $(ARGS)

benchmark: .venv/ready
	$(INSTALL) --editable '.[benchmark]'
	$(BIN)/fhtorch benchmark $(ARGS)

.venv/ready: pyproject.toml .pins.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) torch==2.13.0
	$(INSTALL) --editable '.[dev]'
	touch $@
