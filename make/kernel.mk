KERNEL_LANES := core/kernel/native/avx2.c core/kernel/native/ifma.c core/kernel/native/emulated.c
KERNEL_AES := core/kernel/native/aesni.c core/kernel/native/vaes256.c core/kernel/native/vaes512.c
KERNEL_FLAGS := -O2 -g -Wall -Wextra -Werror -Wno-psabi
SANITIZE = $(CC) $(KERNEL_FLAGS) -fsanitize=address,undefined -fno-sanitize-recover=all -shared -fPIC \
	-I"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"
SANITIZED := build/sanitize/tpaillier

.PHONY: sanitize timing taint

# The kernel tests on a copy of the package built with AddressSanitizer and UBSan. Needs GCC on Linux.
# PYTHONMALLOC gives each bytes object its own guarded allocation. Python itself leaks at exit.
sanitize: $(READY)
	rm -rf $(SANITIZED) && mkdir -p $(SANITIZED)/core/kernel
	touch $(SANITIZED)/__init__.py
	cp core/__init__.py core/errors.py $(SANITIZED)/core
	cp core/kernel/*.py $(SANITIZED)/core/kernel
	$(SANITIZE) core/kernel/native/module.c $(KERNEL_LANES) -o $(SANITIZED)/core/kernel/_lanes.so
	$(SANITIZE) core/kernel/native/aes_module.c $(KERNEL_AES) -o $(SANITIZED)/core/kernel/_aes.so
	PYTHONPATH=$(dir $(SANITIZED)) PYTHONSAFEPATH=1 PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so)" $(BIN)/python -c \
		'import pytest; from tpaillier.core.kernel import _aes, _lanes; \
		assert all("$(SANITIZED)" in built.__file__ for built in (_aes, _lanes)); \
		raise SystemExit(pytest.main(["-q", "--capture=sys", "--confcutdir=tests/kernel", "tests/kernel"]))'

timing: $(READY)
	$(BIN)/python benchmarks/kernel_timing.py

# Valgrind must find no use of a secret in a branch or an address, and then find each one planted.
taint:
	mkdir -p build
	$(CC) $(KERNEL_FLAGS) -Icore/kernel/native tests/kernel/taint.c $(KERNEL_LANES) $(KERNEL_AES) -o build/taint
	valgrind --quiet --error-exitcode=99 build/taint
	valgrind --quiet --error-exitcode=99 build/taint powers >/dev/null 2>&1; test $$? = 99
	valgrind --quiet --error-exitcode=99 build/taint transfers >/dev/null 2>&1; test $$? = 99
