.PHONY: test-modes

# The comparative tests: tests/modes sets the two key modes side by side, and the rest run once under each.
test-modes: $(READY)
	$(PYTEST) -m "modes and not slow"
