PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The newest Python for which all that the package needs has wheels.
NEWEST := 3.14
NEWEST_VENV := $(VENV)/python$(NEWEST)
# uv installs far faster than pip, but does not read pip's settings. NLTK refuses files that are hard links.
INSTALL := $(BIN)/uv pip install --quiet --link-mode copy $(addprefix --find-links ,$(PIP_FIND_LINKS)) \
	$(addprefix --default-index ,$(PIP_INDEX_URL))
TESTS := -m pytest -n auto --dist loadfile
# uv leaves it to Python to compile a module on its first import, and tests start many processes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs ready test quick quick-newest coverage lint figures

demo: $(VENV)/.base
	$(BIN)/muss demo

test: $(VENV)/.dev $(VENV)/.postgres
	$(BIN)/python $(TESTS)

# The tests that need no model, no server and little time.
quick: $(VENV)/.dev
	$(BIN)/python $(TESTS) --quick

# The same on the newest Python, where measuring their coverage costs next to nothing.
quick-newest: $(NEWEST_VENV)/.dev
	$(NEWEST_VENV)/bin/python $(TESTS) --quick --cov

# What all the tests cover, also line by line in build/coverage.
coverage: $(VENV)/.dev $(VENV)/.postgres
	$(BIN)/python $(TESTS) --cov --cov-report term --cov-report html:build/coverage

# Installs all that the tests need. Kernels are compiled here once, or each process of the tests would do it.
WARM_UP := -c "import muss_rag; muss_rag.warm_up()"
ready: $(VENV)/.dev $(VENV)/.postgres $(NEWEST_VENV)/.dev
	$(BIN)/python $(WARM_UP)
	$(NEWEST_VENV)/bin/python $(WARM_UP)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Fills the manual's tables and figures in from eval/results.
figures: $(VENV)/.dev
	$(BIN)/python eval/figures

# Writes the API page from the docstrings.
docs: $(VENV)/.dev
	$(BIN)/python docs/make_api.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet "uv>=0.10"

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --python $(VENV) -c constraints.txt -e ".[dev]"
	@# It asks for an older pymilvus than langchain-milvus does, and works with the newer one.
	$(INSTALL) --python $(VENV) --no-deps llama-index-vector-stores-milvus
	touch $@ $(VENV)/.base

$(VENV)/.bench: $(VENV)/.dev
	$(INSTALL) --python $(VENV) -c constraints.txt -e ".[bench]"
	touch $@

# PostgreSQL comes from micromamba too, and two runs of that at once would unpack the same packages.
$(NEWEST_VENV)/bin/python: | $(BIN)/uv $(if $(filter ready,$(MAKECMDGOALS)),$(VENV)/.postgres)
	if command -v micromamba >/dev/null; \
	then micromamba create --yes --quiet --prefix $(abspath $(NEWEST_VENV)) --override-channels -c conda-forge python=$(NEWEST); \
	else $(BIN)/uv venv --python $(NEWEST) $(NEWEST_VENV); fi

# The quick tests load no model, so PyTorch and its gigabytes are left out.
$(NEWEST_VENV)/.dev: pyproject.toml | $(NEWEST_VENV)/bin/python
	printf '%s\n' torch transformers sentence-transformers > $(NEWEST_VENV)/excluded.txt
	$(INSTALL) --python $(NEWEST_VENV)/bin/python --excludes $(NEWEST_VENV)/excluded.txt -e ".[dev]"
	touch $@

# Each of these remakes a folder of eval/results. Run `make figures` afterwards.
COPIED_SETS := perspectrum qasc hotpotqa chunks ramdocs scifact
SETS := $(COPIED_SETS) privacyqa qmsum faquad mtrag
RETRIEVAL := $(BIN)/muss eval retrieval

results-retrieval: $(VENV)/.dev
	$(RETRIEVAL) $(SETS) -k 5 --typos --lowercase --out eval/results/retrieval \
		--methods 'default,store*,vectors,paper,hybrid_top_k,bm25,*_fusion,feedback,langchain_mmr'

results-retrieval-copies: $(VENV)/.dev
	$(RETRIEVAL) $(COPIED_SETS) -k 5 --copies --out eval/results/retrieval-copies \
		--methods 'default,store,hybrid_top_k,distinct_top_k,score_fusion,langchain_mmr,*_dpp'

results-retrieval-k: $(VENV)/.dev
	$(RETRIEVAL) $(SETS) -k 3 -k 10 --methods default,hybrid_top_k,score_fusion --tuning-limit 0 \
		--out eval/results/retrieval-k

results-retrieval-granite: $(VENV)/.dev
	$(RETRIEVAL) privacyqa faquad mtrag -k 5 --embedder ibm-granite/granite-embedding-small-english-r2 \
		--methods default,store,hybrid_top_k,score_fusion,feedback --out eval/results/retrieval-granite

results-retrieval-reranked: $(VENV)/.dev
	$(RETRIEVAL) perspectrum qasc hotpotqa --methods 'default,reranked*' -k 5 --limit 60 \
		--out eval/results/retrieval-reranked

results-speed: $(VENV)/.bench
	$(BIN)/python eval/benchmark $(addprefix query_,candidates words threads filters) \
		reranking select_100k select_2m one_search

results-embedding: $(VENV)/.bench
	$(BIN)/python eval/benchmark embedding
	$(RETRIEVAL) privacyqa faquad mtrag -k 5 --embedder all-MiniLM-L6-v2-int8 --methods default,top_k \
		--tuning-limit 0 --out eval/results/retrieval-int8

results-pdf-tables: $(VENV)/.dev
	$(BIN)/python eval/pdf_tables.py $(ICDAR) --out eval/results/pdf-tables.json

results-splitting: $(VENV)/.dev
	$(BIN)/pip download --no-deps --no-binary starlette --dest $(VENV) starlette==0.41.3
	$(BIN)/python eval/splitting.py --documentation $(VENV)/starlette-0.41.3.tar.gz --out eval/results/splitting.json

results-context: $(VENV)/.dev
	$(BIN)/python -m eval.context chunks privacyqa qmsum faquad --out eval/results/context.json

results-movielens: $(VENV)/.dev
	$(BIN)/python eval/movielens.py $(VENV)/movielens.parquet
	$(BIN)/muss eval candidates $(VENV)/movielens.parquet --out eval/results/movielens

QASC := $(BIN)/muss eval qa qasc --llm local --embedder all-MiniLM-L6-v2 --limit 926 --seeds 1

results-qa-qasc: $(VENV)/.dev
	$(QASC) --methods top_k,hybrid_top_k,default --out eval/results/qa-qasc

results-qa-qasc-published: $(VENV)/.dev
	$(QASC) --methods none,top_k,mmr,muss --out eval/results/qa-qasc-published

results-stores: $(VENV)/.dev $(VENV)/.postgres
	$(BIN)/python -m eval.stores perspectrum qasc hotpotqa --limit 300 --out eval/results/stores

# Finds a PostgreSQL with pgvector, or installs one into $(VENV). The tests start it themselves.
$(VENV)/.postgres: | $(BIN)/python
	$(BIN)/python tests/servers.py
	touch $@

results-serving: $(VENV)/.bench
	$(BIN)/python eval/benchmark serving

results-updating: $(VENV)/.bench
	$(BIN)/python eval/benchmark build_again

results-build: $(VENV)/.bench
	$(BIN)/python eval/benchmark build_files

results-teaching: $(VENV)/.dev
	$(BIN)/python -m eval.teaching --out eval/results/teaching.json

results-gain: $(VENV)/.dev
	$(BIN)/python -m eval.gain report
