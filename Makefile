# Each target sets up .venv first, from the versions in .pins.txt. To choose its Python, or to
# change it later: make PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint .pins.txt
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: run test test-slow test-release lint docs experiments rivals benchmark

run: .venv/runs  # as in: make run ARGS="bits=8 symbols=qpsk"
	$(BIN)/fhtorch $(ARGS)

test: .venv/ready
	$(PYTEST) -m "not slow and not release" $(ARGS)

test-slow: .venv/ready
	$(PYTEST) -m "slow and not release" $(ARGS)

test-release: .venv/ready
	$(PYTEST) -m release $(ARGS)

docs: .venv/ready  # open site/docs/index.html
	$(BIN)/sphinx-build --fail-on-warning --quiet --conf-dir docs . site

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: .venv/ready
	$(BIN)/python experiments/regenerate.py $(ARGS)

rivals: .venv/ready  # ARGS=--trained for those that train
	$(BIN)/python experiments/scoreboard/rivals.py $(ARGS)

benchmark: .venv/ready
	$(INSTALL) --editable '.[benchmark]'
	$(BIN)/fhtorch benchmark $(ARGS)

.venv/ready: .venv/runs
	$(INSTALL) --editable '.[dev]'
	touch $@

# Only a PYTHON that was given makes the environment anew, if another one made it.
MADE := .venv/made$(if $(filter file,$(origin PYTHON)),,-by-$(subst /,-,$(PYTHON)))

.venv/runs: pyproject.toml .pins.txt $(MADE)
	$(INSTALL) torch==2.13.0
	$(INSTALL) --editable .
	touch $@

$(MADE):
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 14) else \
		"fhtorch needs Python 3.11 to 3.13; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv --clear .venv
	touch .venv/made $@
