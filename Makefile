PYTHON ?= python3
BIN := .venv/bin
SAMPLE := sample_layers/reserve

.PHONY: demo test test-slow test-lowest lint benchmark plugin api

demo: .venv/core
	$(BIN)/spatialcr estimate $(SAMPLE)/traps.gpkg $(SAMPLE)/captures.csv \
		--habitat $(SAMPLE)/habitat.gpkg --exclude-habitat lake --map \
		--region $(SAMPLE)/regions.gpkg --region-field name --out demo-result

test: .venv/test
	$(BIN)/python -m pytest -n 2 --dist worksteal $(PYTEST_ARGS)

test-slow: .venv/test
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m slow $(PYTEST_ARGS)

# With AVX-512, NumPy 1.26 gives last digits that vary from run to run, and some tests ask for identical results.
test-lowest: export NPY_DISABLE_CPU_FEATURES = AVX512F
test-lowest: .venv/lowest/installed
	.venv/lowest/bin/python -m pytest -n 2 --dist worksteal -m "" --ignore tests/plugin --ignore tests/service $(PYTEST_ARGS)

plugin: .venv/plugin
	$(BIN)/python qgis_plugin/build.py $(PLUGIN_ARGS)

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/bandit --quiet --recursive qgis_plugin/spatialcr_qgis

api: .venv/lint
	$(BIN)/python tools/write_api.py

benchmark: .venv/test
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/test .venv/lint .venv/plugin: .venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@

.venv/lowest/installed: pyproject.toml
	$(PYTHON) -m venv .venv/lowest
	$(PYTHON) .ci/lowest_versions.py > .venv/lowest/versions.txt
	.venv/lowest/bin/python -m pip install --quiet --disable-pip-version-check -c .venv/lowest/versions.txt \
		-e ".[core-test]"
	touch $@
