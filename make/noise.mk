# diffprivlib needs a newer numpy than the other peers allow, and an older scikit-learn than we test with.
NOISE_PEER := .venv-diffprivlib

.PHONY: bench-noise

# make bench-noise [KEGG=file] [WINE=file] [RUNS=n]
bench-noise: $(READY) $(NOISE_PEER)/.ready
	$(BIN)/python -m benchmarks.noise --peer $(NOISE_PEER)/bin/python $(if $(KEGG),--kegg "$(KEGG)") \
		$(if $(WINE),--wine "$(WINE)") $(if $(RUNS),--runs $(RUNS))

$(NOISE_PEER)/.ready:
	$(PYTHON) -m venv $(NOISE_PEER)
	$(NOISE_PEER)/bin/pip install --quiet diffprivlib==0.6.6 scikit-learn==1.6.1 psutil
	touch $@
