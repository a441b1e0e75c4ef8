PYTHON ?= python3

DEV := .venv/bin
CORPORA := troika bami1 galaxy bidmc capnobase perform_af
SHIPPED := models/sqi_ml_models/default

.PHONY: demo test lint install-check image-check model accuracy bench lock real-data

demo: .venv-demo/installed  ## Assess a simulated recording into out/demo
	.venv-demo/bin/sqi-ml demo --out out/demo

test: .venv/installed  ## Run the tests
	$(DEV)/pytest -n auto

lint: .venv/installed  ## Check style, types and layers
	$(DEV)/ruff check
	$(DEV)/ruff format --check
	$(DEV)/mypy
	$(DEV)/lint-imports

install-check: .venv/installed real-data  ## Install the wheel elsewhere and assess a real export
	$(DEV)/python .ci/check_wheel.py

image-check: .venv/installed  ## Lint the Dockerfile, and replay it without an engine
	$(DEV)/hadolint Dockerfile
	$(DEV)/python .ci/check_image.py

model: .venv/installed real-data  ## Retrain the shipped model
	$(DEV)/sqi-ml train $(addprefix $(SQI_ML_DATA)/,$(CORPORA)) data/e4_wrist \
		--settings models/default.toml --out build/model
	rm -f $(SHIPPED)/*
	cp build/model/*.onnx build/model/manifest.json build/model/MODEL_CARD.md $(SHIPPED)

accuracy: .venv/installed real-data  ## Reproduce the accuracy figures of the docs
	$(DEV)/python benchmarks/accuracy.py
	$(DEV)/python benchmarks/reali.py
	$(DEV)/python benchmarks/r_peaks.py
	$(DEV)/python benchmarks/pat.py
	$(DEV)/python benchmarks/sleep.py
	$(DEV)/python benchmarks/families.py
	$(DEV)/python benchmarks/breathing.py $(addprefix $(SQI_ML_DATA)/,capnobase bidmc)

bench: .venv/installed real-data  ## Reproduce the speed figures of the docs, on an idle machine
	$(DEV)/python benchmarks/speed.py
	$(DEV)/python benchmarks/load.py
	$(DEV)/python benchmarks/cohort.py

lock:  ## Pin the newest versions that work together (needs uv)
	uv pip compile pyproject.toml -q --universal --no-header --no-annotate --python-version 3.11 \
		--extra dev -o requirements/dev.txt
	uv pip compile pyproject.toml -q --universal --no-header --no-annotate --python-version 3.11 \
		--extra serve --generate-hashes -c requirements/dev.txt -o requirements/serve.txt

real-data:
	@test -d "$(SQI_ML_DATA)" || { echo "Set SQI_ML_DATA to the public corpora: see data/README.md."; exit 2; }

.venv-demo/installed: pyproject.toml requirements/dev.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q -c requirements/dev.txt -e .
	touch $@

.venv/installed: pyproject.toml requirements/dev.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q -c requirements/dev.txt -e ".[dev]"
	touch $@
