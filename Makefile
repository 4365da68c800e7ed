PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check figures benchmarks

demo: .venv/ready
	$(BIN)/adaptis compare studies/overflow.py --seed 1 --jobs -1 --out demo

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
	$(BIN)/python -m benchmarks.speed

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
