PYTHON ?= python3

DEV := .venv/bin
TORCH := torch==2.13.0
CORPORA := troika bami1 galaxy bidmc capnobase perform_af dalia fatigueset gym welltory
SHIPPED := models/sqi_ml_models/default
SHIPPED_CLIPS := models/sqi_ml_models/clips
FIT_CLIPS = $(DEV)/python -m sqi_ml_training.clips models/clips.toml $(SQI_ML_DATA) build/clips

.PHONY: demo test lint docs plots install-check image-check compose-check workflow-check model clip-model accuracy clip-accuracy bench lock real-data

demo: .venv-demo/installed  ## Assess a simulated recording into out/demo
	.venv-demo/bin/sqi-ml demo --out out/demo
	@echo "To use sqi-ml in this shell: source .venv-demo/bin/activate"

# The tests start many processes, each of which would compile the sources where Python may not cache
# them. A file's tests share servers and browsers, so they stay on one worker.
test: .venv/installed .venv-client/installed  ## Run the tests
	$(DEV)/python -m compileall -q sqi_ml training serving models
	$(DEV)/pytest -n auto --dist loadfile --no-loadscope-reorder

lint: .venv/torch-installed  ## Check style, types and layers
	$(DEV)/ruff check
	$(DEV)/ruff format --check
	$(DEV)/mypy
	$(DEV)/lint-imports

docs: .venv-docs/installed  ## Build the manual into build/site, and fail on a broken link or anchor
	.venv-docs/bin/mkdocs build --strict

plots: .venv/installed  ## Redraw the README's picture and the plots of docs/examples
	$(DEV)/python docs/site/plots.py

install-check: .venv/installed real-data  ## Install the wheel elsewhere and assess a real export
	$(DEV)/python .ci/check_wheel.py

image-check: .venv/installed  ## Lint the Dockerfile, and replay it without an engine
	$(DEV)/hadolint Dockerfile
	$(DEV)/python .ci/check_image.py

compose-check: .venv/installed  ## Validate compose.yaml with Compose, and replay its two commands
	$(DEV)/python .ci/check_compose.py

workflow-check:  ## Lint the GitHub workflow (needs actionlint)
	actionlint .github/workflows/*.yml

model: .venv/torch-installed real-data  ## Retrain the default model, in about two hours on one core
	$(DEV)/sqi-ml train $(addprefix $(SQI_ML_DATA)/,$(CORPORA)) data/e4_wrist \
		--settings models/default.toml --out build/model
	rm -f $(SHIPPED)/*
	cp $(addprefix build/model/,*.onnx networks.npz manifest.json MODEL_CARD.md) $(SHIPPED)

clip-model: .venv/torch-installed real-data  ## Refit the clip model, in about 15 minutes on one core
	$(FIT_CLIPS)
	rm -f $(SHIPPED_CLIPS)/*
	cp build/clips/final/* $(SHIPPED_CLIPS)

clip-accuracy: .venv/torch-installed real-data  ## Reproduce the accuracy figures of docs/clips.md
	test -f build/clips/tested/manifest.json || $(FIT_CLIPS)
	$(DEV)/python benchmarks/clips.py accuracy build/clips/tested

accuracy: .venv/torch-installed real-data clip-accuracy  ## Reproduce the accuracy figures of the docs
	$(DEV)/python benchmarks/motion.py
	$(DEV)/python benchmarks/trust.py
	$(DEV)/python benchmarks/accuracy.py
	$(DEV)/sqi-ml sampling-study $(addprefix $(SQI_ML_DATA)/,capnobase bidmc) --out build/sampling
	$(DEV)/python benchmarks/r_peaks.py
	$(DEV)/python benchmarks/pat.py
	$(DEV)/python benchmarks/morphology.py
	$(DEV)/python benchmarks/sleep.py
	$(DEV)/python benchmarks/families.py
	$(DEV)/python benchmarks/breathing.py $(addprefix $(SQI_ML_DATA)/,capnobase bidmc)

bench: .venv/installed real-data  ## Reproduce the speed figures of the docs, on an idle machine
	$(DEV)/python benchmarks/speed.py
	$(DEV)/python benchmarks/first_release.py
	$(DEV)/python benchmarks/clips.py speed
	$(DEV)/python benchmarks/long_files.py
	$(DEV)/python benchmarks/load.py
	$(DEV)/python benchmarks/live.py
	$(DEV)/python benchmarks/cohort.py
	$(DEV)/python benchmarks/training.py

lock:  ## Pin the newest versions that work together (needs uv)
	uv pip compile pyproject.toml -q --universal --no-header --no-annotate --python-version 3.11 \
		--extra dev -o requirements/dev.txt
	uv pip compile pyproject.toml -q --universal --no-header --no-annotate --python-version 3.11 \
		--extra serve --generate-hashes -c requirements/dev.txt -o requirements/serve.txt
	echo openapi-python-client | uv pip compile - -q --universal --no-header --no-annotate \
		--python-version 3.11 -o requirements/client.txt
	printf '%s\n' 'mkdocs<2' mkdocstrings-python pygments | uv pip compile - -q --universal \
		--no-header --no-annotate --python-version 3.11 -o requirements/docs.txt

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

# The tests generate a client of the service. The generator needs an older httpx and typer than the
# project's, so it has an environment of its own. So has the manual, which is built from the sources
# and needs none of the project's dependencies.
.venv-client/installed .venv-docs/installed: .venv-%/installed: requirements/%.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q --no-compile -r $<
	touch $@

# It is in no lock file: on Linux the usual build brings several GB of CUDA, which most work does
# not need. Without it, the tests that train networks skip.
.venv/torch-installed: .venv/installed
	$(DEV)/pip install -q -c requirements/dev.txt $(TORCH)
	touch $@
