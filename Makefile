PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test check figures benchmarks

demo: .venv/ready
	$(BIN)/adaptis report studies/demo.py --seed 1 --rel-error 0.03 --max-evaluations 1000000 --jobs -1 --out demo

quick: .venv/ready
	$(BIN)/pytest -n auto tests/test_properties.py tests/test_saved.py tests/test_reports.py

test: .venv/ready
	$(BIN)/pytest -n auto

check: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: .venv/ready
	$(BIN)/python -m studies.reproduce

benchmarks: .venv/ready
	$(BIN)/pip install --quiet --editable '.[benchmarks]'
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m benchmarks.speed  # GillesPy2 looks there for scons

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
